"""The workbench in Chromium: the slider, a million samples, punctual samples with tabs open, and memory.

    python -m benchmarks.workbench [slider] [file] [live] [punctual] [memory]

Needs Linux, for /proc. It exits 1 if a target is missed.
"""

import asyncio
import json
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.service import lateness, resident
from drivers.device import Reading
from hil.store.home import Home
from hil.workflows.choose import Basis
from hil.workflows.live.workers import compute_here
from tests.service.agents import until
from tests.support.command import emulating, write_toml
from tests.support.places import ROOT
from tests.support.plants import expression_tables
from tests.ui.workbench import Workbench, chromiums, curves, drag_over, press, see

MOST_SHARE, MOST_DELAY, MOST_FRAME = 0.1, 0.1, 0.1  # of one design; seconds; seconds, for 95 % of frames
MOST_ZOOM, MOST_LOST, MOST_GROWTH = 0.5, 0.01, 0.05  # seconds; share of the punctual samples; share of memory
MILLION, SAMPLE_TIME, TABS = 1_000_000, 0.05, 3
PEAKS = {k: 50.0 + (-1) ** n * (10 + n) for n, k in enumerate(range(12_345, MILLION, 49_999))}

# Seconds from each move of the slider to the end of the frame that shows it.
SLIDE = """async (places) => {
    const slider = document.querySelector('[type=range]'), times = [];
    for (const place of places) {
        await new Promise((rested) => setTimeout(rested, 100));
        const began = performance.now();
        const drawn = new Promise((done) => addEventListener('drawn', done, { once: true }));
        slider.value = place;
        slider.dispatchEvent(new Event('input'));
        await drawn;
        await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
        times.push((performance.now() - began) / 1000);
    }
    return times;
}"""
TIME_FRAMES = """() => {
    window.gaps = [];
    let last = performance.now();
    const frame = (now) => { gaps.push((now - last) / 1000); last = now; requestAnimationFrame(frame); };
    requestAnimationFrame(frame);
}"""
TIME_ZOOMS = """() => {
    window.zooms = [];
    let began;
    addEventListener('mouseup', () => { began = performance.now(); }, true);
    addEventListener('drawn', () => zooms.push((performance.now() - began) / 1000));
}"""
MEASUREMENT = """() => [...document.querySelectorAll('.plot')].find((plot) => plot.clientWidth)
    .data.filter((line) => line.yaxis === 'y').at(-1).y"""


def slider(folder, chromium):
    with Workbench(folder) as workbench:
        run = workbench.carry_out("tank", "tune")["id"]
        tab = chromium().open(workbench.at("choose", loop="tank", run=run))
        see(tab, "Showing: balanced")
        until(lambda: all(curves(tab)))
        times = tab.evaluate(SLIDE, [*range(11), *range(9, 0, -1)] * 3)
        basis, designs = Basis.of_run(Home(workbench.home), run), []
        for style in ("gentle", "balanced", "fast") * 2:
            began = time.perf_counter()
            compute_here(basis._task({"style": style}).solve, basis.family)
            designs.append(time.perf_counter() - began)
    usual, slow, design = statistics.median(times), np.quantile(times, 0.95), statistics.median(designs[3:])
    print(f"slider, ms: median {1e3 * usual:.0f}, 95 % within {1e3 * slow:.0f}, worst {1e3 * max(times):.0f}")
    print(f"one design: {1e3 * design:.0f} ms, of which the median move is {usual / design:.3f}")
    return usual < MOST_SHARE * design and slow < MOST_DELAY


def million_samples():
    pv = 50 + np.sin(np.arange(MILLION) / 9000) + np.random.default_rng(1).normal(0, 0.2, MILLION)
    pv[list(PEAKS)] = list(PEAKS.values())
    return pv


def peaks_in(tab):
    drawn = tab.evaluate(MEASUREMENT)
    kept = len({*PEAKS.values()} & {*drawn})
    print(f"  {kept} of {len(PEAKS)} single-sample peaks are among the {len(drawn)} points that are drawn")
    return kept == len(PEAKS)


def file(folder, chromium):
    rows = np.c_[np.arange(MILLION), 40 + np.arange(MILLION) // 5000 % 3, million_samples()]
    np.savetxt(folder / "long.csv", rows, ("%d", "%d", "%.3f"), ",", header="time,op,pv", comments="")
    with Workbench(folder) as workbench:
        tab = chromium().open(workbench.at("file"))
        began = time.perf_counter()
        tab.locator("[type=file]").set_input_files(folder / "long.csv")
        tab.locator("path.js-line").first.wait_for()
        print(f"a file of a million samples is drawn after {time.perf_counter() - began:.1f} s")
        has_peaks = peaks_in(tab)
        tab.evaluate(TIME_ZOOMS)
        for count in range(1, 13):
            drag_over(tab, 0.2, 0.7)
            tab.wait_for_function(f"() => zooms.length >= {count}")
        zooms = tab.evaluate("zooms")
    print(f"  a drag is drawn in {1e3 * statistics.median(zooms):.0f} ms, at worst {1e3 * max(zooms):.0f} ms")
    return has_peaks and max(zooms) < MOST_ZOOM


def serve_a_million():
    """`hil ui`, in which a test tells of a million samples, 10,000 a second, and touches no plant."""
    import hil.cli
    from hil.ui.loops.local import LocalLoop

    async def flood(loop, installation, plan, job):
        held = {"sp": 50.0, "mode": 1.0, "p": 0.5, "i": 25.0}
        for k, pv in enumerate(million_samples().tolist()):
            job.sample(Reading(k / 10, held | {"pv": pv, "out": 40.0 + k // 5000 % 3}), 1.0)
            if k % 500 == 0:
                await asyncio.sleep(0.05)
        return {"status": "aborted", "reason": "that was a million"}

    LocalLoop._do = flood
    hil.cli.main()


def live(folder, chromium):
    code = f"import sys; sys.path += [{str(ROOT)!r}]; import benchmarks.workbench as b; b.serve_a_million()"
    with Workbench(folder, program=[sys.executable, "-c", code]) as workbench:
        tab = chromium().open(workbench.at("test", loop="tank"))
        press(tab, "Start the test")
        until(lambda: any(curves(tab)))
        tab.evaluate(TIME_FRAMES)
        tab.get_by_text("That was a million").wait_for(timeout=600_000)
        gaps = tab.evaluate("gaps")
        tab.wait_for_timeout(1000)
        slow = np.quantile(gaps, 0.95)
        print(
            f"a million, live: {len(gaps) / sum(gaps):.0f} frames a second, 95 % within {1e3 * slow:.0f} ms"
        )
        return peaks_in(tab) and slow < MOST_FRAME


def open_tabs(browser, workbench, loop):
    tabs = [browser.open(workbench.at("test", loop=loop)) for _ in range(TABS)]
    for tab in tabs:
        until(lambda tab=tab: any(curves(tab)))
    return tabs


def punctual(folder, chromium):
    tables = expression_tables("1.5*exp(-0.8*s)/(3*s+1)", SAMPLE_TIME, device={"pid": {"scan_time": 0.01}})
    late, browser = {0: [], TABS: []}, chromium()
    with emulating(write_toml(folder / "rig.toml", tables), "modbus-tcp://127.0.0.1:0") as url:
        tables["device"]["url"] = url
        with Workbench(folder, write_toml(folder / "rig.toml", tables)) as workbench:
            for number, count in enumerate([0, TABS] * 3, 1):
                tabs = open_tabs(browser, workbench, "rig") if count else []
                time.sleep(3)
                workbench.start("rig", "tune")
                until(lambda number=number: workbench.log.count("tune: proposed") == number, 600)
                late[count] += [*lateness(workbench.home / "runs" / workbench.runs[-1]["id"], SAMPLE_TIME)]
                for tab in tabs:
                    tab.close()
    shares = {count: np.mean(np.array(each) <= SAMPLE_TIME / 4) for count, each in late.items()}
    for count, each in late.items():
        middle, slow = 1e3 * np.quantile(each, [0.5, 0.99])
        print(
            f"{count} tabs: {100 * shares[count]:.2f} % of {len(each)} samples within a quarter of a period"
        )
        print(
            f"  lateness: median {middle:.1f} ms, 99 % within {slow:.1f} ms, worst {1e3 * max(each):.0f} ms"
        )
    return shares[TABS] >= shares[0] - MOST_LOST


def heap_of(tab):
    """In MB: its data, and the code that the browser compiles as the page warms up."""
    tools, chunks = tab.context.new_cdp_session(tab), []
    tools.on("HeapProfiler.addHeapSnapshotChunk", lambda event: chunks.append(event["chunk"]))
    tools.send("HeapProfiler.takeHeapSnapshot")
    tools.detach()
    snapshot = json.loads("".join(chunks))
    meta = snapshot["snapshot"]["meta"]
    nodes = dict(
        zip(meta["node_fields"], np.reshape(snapshot["nodes"], (-1, len(meta["node_fields"]))).T, strict=True)
    )
    is_code = nodes["type"] == meta["node_types"][0].index("code")
    return nodes["self_size"][~is_code].sum() / 1e6, nodes["self_size"][is_code].sum() / 1e6


def memory(folder, chromium):
    """The first test only warms up."""
    with Workbench(folder) as workbench:
        tabs, sizes, plant_time = open_tabs(chromium(), workbench, "tank"), [], -1.0
        while plant_time < 3600:
            run = workbench.carry_out("tank", "tune")
            plant_time = plant_time + run["plant_time"] if sizes else 0.0
            for tab in tabs:
                see(tab, "New gains proposed")
            sizes.append((resident(workbench.process.pid)[0], *heap_of(tabs[0])))
        print(f"with its workers the server takes {sum(resident(workbench.process.pid)):.0f} MB")
    server, data, code = np.array(sizes).T
    print(f"MB over {plant_time / 60:.0f} min of plant time: the server {server.round(1)}")
    print(f"  a tab's data {data.round(1)}, and its compiled code {code.round(1)}")
    return max(server[-1] / server[0], data[-1] / data[0]) <= 1 + MOST_GROWTH


def main():
    parts, met = {each.__name__: each for each in (slider, file, live, punctual, memory)}, True
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder, chromiums() as chromium:
            is_met = parts[name](Path(folder), chromium)
        print(f"{name}: {'met' if is_met else 'MISSED'}", flush=True)
        met &= is_met
    raise SystemExit(not met)


if __name__ == "__main__":
    main()
