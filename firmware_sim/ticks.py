"""Plant time in whole ticks, so that scans and dead times never drift apart by rounding."""

TICKS_PER_SCAN = 10**9
# A time this close to a scan, in scans, is that scan: 0.1 + 0.2 must not miss the scan at 0.3.
SNAP = 1e-6


def to_ticks(seconds: float, scan_time: float) -> int:
    scans = seconds / scan_time
    nearest = round(scans)
    if abs(scans - nearest) < SNAP:
        return nearest * TICKS_PER_SCAN
    return round(scans * TICKS_PER_SCAN)
