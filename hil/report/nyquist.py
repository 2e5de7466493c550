"""The Nyquist plot: of the loop with the new gains, or of the plant where there are none."""

import numpy as np

from hil.design.gate import Gate, allowance
from hil.design.goal import Goal
from hil.model.arrays import Complexes, Floats
from hil.model.family import Circle, Family, mean_crossover
from hil.model.pid import Pid, Structure
from hil.report.chart import TALL_PANEL, Chart, Look, Mark, Panel, Tag, ring
from hil.report.style import BLACK, GREEN, GREY, ORANGE, RED, point_colour
from hil.report.subject import Subject
from hil.results.comparison import is_stable
from hil.results.words import duration, rounded
from hil.store.run import StoredDesign

View = tuple[complex, float]  # the centre and half the height
_ASPECT = 1.4  # the panel is a little wider than this
_NEAR = 2.5  # what lies further from -1 does not matter
_MARKED_APART, _NUMBERED_APART = 0.3, 0.11  # of half the height


def nyquist(subject: Subject) -> Chart:
    design = subject.run.design
    return _of_loop(subject, design) if design and design.new.gains.usable else _of_plant(subject)


def _of_plant(subject: Subject) -> Chart:
    omega, unit = loop_frequencies(subject.family), f"{subject.pv_unit} per {subject.out_unit}"
    curves, measured = _curves(subject, None, omega), _measured(subject, None)
    circle = Circle.of(subject.family, subject.run.measured_circle().frequency)
    edge = ring(circle.centre, circle.radius)
    view = _view(
        np.concatenate(
            [
                [0.5 * circle.centre.conjugate(), -0.2 * circle.centre],
                2 * edge,
                *(mark.x + 1j * mark.y for mark in measured),
            ]
        )
    )
    marks = [Mark.at(edge, GREEN, "area", "dispersion circle"), *_lines(subject, curves), *measured]
    dots, tags = _marked(subject, None, 0, view)
    tags += _numbers(curves, view, tags)
    panel = Panel(f"imaginary part, {unit}", [*marks, dots], tags=tags, height=TALL_PANEL)
    caption = (
        "The dispersion circle holds every model, with its uncertainty, at the frequency of the sine test."
    )
    return Chart("Nyquist plot of the plant", f"real part, {unit}", [panel], caption, view)


def _of_loop(subject: Subject, design: StoredDesign) -> Chart:
    omega, pid = loop_frequencies(subject.family), design.new.gains
    curves, measured = _curves(subject, pid, omega), _measured(subject, pid)
    nearest = int(np.abs(1 + curves).min(axis=1).argmin())
    marks = [Mark.at(ring(0, 1), GREY, "dotted", width=0.6)]
    shown = [0.15 + 0.3j, -1.5, -0.5 - 1j, *(z for mark in measured for z in mark.x + 1j * mark.y)]
    caption = "Each curve is the loop with the new gains. At -1, the cross, it would oscillate for ever."
    if limit := design.goal.get("max_sensitivity"):
        marks.append(Mark.at(forbidden_zone(limit), RED, "area", "forbidden zone"))
        caption += f" In the forbidden zone the peak sensitivity is above the goal's {rounded(limit)}."
    if design.old and design.old.gains.usable:
        old = _curves(subject, design.old.gains, omega)
        place = int(np.abs(1 + old).min(axis=1).argmin())
        name = "old gains" + f", at {subject.points[place].name}" * (len(old) > 1)
        marks.append(Mark.at(old[place], ORANGE, "dashed", name))
    if design.method == "harmonic" and len(curves) > 1:
        circle = Circle.of(subject.family, design.details["level"] * mean_crossover(subject.family))
        turn = _controller(subject, pid, np.array([circle.frequency]))[0]
        marks.append(Mark.at(turn * ring(circle.centre, circle.radius), GREEN, "area", "dispersion circle"))
        caption += (
            " The harmonic rule designs on the dispersion circle, which is drawn round all the models at "
            "one frequency. It also covers places where no model is, so it may overlap the zone, and is not "
            "judged."
        )
    marks += [*_lines(subject, curves), *measured, Mark.at(np.array([-1 + 0j]), RED, "cross")]
    if is_stable(design.new.predicted):
        peak, (place, frequency, start, end) = (
            design.new.predicted["max_sensitivity"],
            _worst(subject, design),
        )
        marks += [
            Mark.at(np.array([start, end]), BLACK, width=0.8),
            Mark.at(np.array([end]), BLACK, "star", "worst case"),
        ]
        shown += [start, end]
        where = f" at {subject.points[place].name}" * (len(curves) > 1)
        caption += (
            f" The star is what the goal judges: the nearest approach{where}, moved by the allowance for "
            f"uncertainty. It has a peak sensitivity of {rounded(peak)}, for swings with a period of "
            f"{duration(2 * np.pi / frequency)}."
        )
    view = _view(np.array([z for z in shown if abs(1 + z) < _NEAR]))
    dots, tags = _marked(subject, pid, nearest, view)
    tags += _numbers(curves, view, tags)
    panel = Panel("loop gain, imaginary part", [*marks, dots], tags=tags, height=TALL_PANEL)
    return Chart("Nyquist plot of the loop", "loop gain, real part", [panel], caption, view)


def forbidden_zone(limit: float) -> Complexes:
    """The outline of where |S| or |T| is above `limit`: two circles, which both hold -1."""
    ways = ring(0, 1)
    offset, radius = 1 / (limit**2 - 1), limit / (limit**2 - 1)  # of the circle of |T|, to the left of -1
    reach = -offset * ways.real + np.sqrt(radius**2 - (offset * ways.imag) ** 2)
    outline: Complexes = -1 + ways * np.maximum(reach, 1 / limit)
    return outline


def _worst(subject: Subject, design: StoredDesign) -> tuple[int, float, np.complex128, np.complex128]:
    """The point and frequency of the gate's peak, the loop gain there, and the one that has that peak."""
    gate, pid = Gate(subject.family, subject.structure, Goal()), design.new.gains
    k, found = int(gate.sensitivity(pid).argmax()), gate.loops.sensitivities(pid)
    sizes = (found.size * allowance(found.sigma))[:, :, k]
    is_t, place = np.unravel_index(sizes.argmax(), sizes.shape)
    gain = gate.loops.loop_gain(pid)[place, k]
    function = (gain if is_t else 1) / (1 + gain)
    function *= design.new.predicted["max_sensitivity"] / abs(function)
    return (
        int(place),
        float(gate.loops.omega[k]),
        gain,
        function / (1 - function) if is_t else 1 / function - 1,
    )


def loop_frequencies(family: Family) -> Floats:
    return mean_crossover(family) * np.geomspace(2e-3, 8, 500)


def _controller(subject: Subject, pid: Pid | None, omega: Floats) -> Complexes:
    return np.ones(omega.size, complex) if pid is None else with_hold(subject.structure, pid, omega)


def with_hold(structure: Structure, pid: Pid, omega: Floats) -> Complexes:
    """The controller's frequency response."""
    hold: Complexes = np.exp(-1j * omega * structure.hold_delay)
    return structure.feedback(pid, 1j * omega) * hold


def _curves(subject: Subject, pid: Pid | None, omega: Floats) -> Complexes:
    """As [point, frequency]."""
    return np.array(
        [member.plant(1j * omega) * _controller(subject, pid, omega) for member in subject.family]
    )


def _lines(subject: Subject, curves: Complexes) -> list[Mark]:
    return [
        Mark.at(each, point_colour(k), name=subject.point_label(k), width=1.1)
        for k, each in enumerate(curves)
    ]


def _measured(subject: Subject, pid: Pid | None) -> list[Mark]:
    """A relay's point that was not corrected for the start of its oscillation lies far off the curve."""
    tests: dict[tuple[str, Look], list[dict[str, float]]] = {
        ("relay test", "square"): [
            point.relay for point in subject.points if point.relay.get("corrected") == 1
        ],
        ("sine test", "dot"): [point.sine for point in subject.points if point.finished],
    }
    marks = []
    for (name, look), found in tests.items():
        if found:
            omega, re, im = (np.array([each[key] for each in found]) for key in ("frequency", "re", "im"))
            marks.append(Mark.at((re + 1j * im) * _controller(subject, pid, omega), BLACK, look, name))
    return marks


def _view(places: Complexes) -> View:
    low, high = complex(places.real.min(), places.imag.min()), complex(places.real.max(), places.imag.max())
    return (low + high) / 2, 0.56 * max((high - low).imag, (high - low).real / _ASPECT)


def _is_inside(places: Complexes, view: View) -> np.ndarray:
    off = (places - view[0]) / view[1]
    inside: np.ndarray = (np.abs(off.real) < 0.9 * _ASPECT) & (np.abs(off.imag) < 0.9)
    return inside


def _marked(subject: Subject, pid: Pid | None, place: int, view: View) -> tuple[Mark, list[Tag]]:
    """Round frequencies along one curve, as many as there is room for."""
    crossover = mean_crossover(subject.family)
    omega = np.outer(10.0 ** (np.floor(np.log10(crossover)) + np.arange(-2, 2)), [1, 1.5, 2, 3, 5, 7]).ravel()
    omega = omega[omega < 1.6 * crossover]
    places, kept = _curves(subject, pid, omega)[place], dict[float, complex]()
    for frequency, z, is_shown in zip(omega, places, _is_inside(places, view), strict=True):
        if is_shown and all(abs(z - other) > _MARKED_APART * view[1] for other in kept.values()):
            kept[frequency] = z
    tags = [Tag(z.real, z.imag, f"{rounded(w)} rad/s", BLACK, is_ringed=False) for w, z in kept.items()]
    return Mark.at(np.array([*kept.values()], complex), BLACK, "cross"), tags


def _numbers(curves: Complexes, view: View, others: list[Tag]) -> list[Tag]:
    """Each curve's number, as near to where it enters the picture as there is room."""
    if len(curves) < 2:
        return []
    along_text = -view[1] * np.linspace(0, 0.45, 6)
    tags, taken = [], [np.inf + 0j, *(complex(tag.x, tag.y) + step for tag in others for step in along_text)]
    for k, curve in enumerate(curves):
        if (shown := curve[_is_inside(curve, view)]).size:
            room = np.abs(shown[:, None] - np.array(taken)).min(axis=1)
            taken.append(z := shown[np.minimum(room, _NUMBERED_APART * view[1]).argmax()])
            tags.append(Tag(z.real, z.imag, str(k + 1), point_colour(k)))
    return tags
