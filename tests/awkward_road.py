"""A corridor that is hard to draw: 40 miles, 30 ramps with odd names, and a dozen signs."""

from managed_lanes_env import load_scenario

_ODD = ["<b>A & B</b>", r"$\frac{$", "_Rue de l'Église", "W" * 100, "two\nlines", "=1+1"]
_NAMES = [
    *_ODD,
    *(f"Martin Luther King Jr. Boulevard {i}" if i % 3 else f"Exit {i}" for i in range(24)),
]
_ON = [{"name": name, "mile": 2.9 + 2.4 * i} for i, name in enumerate(_NAMES[::2])]
_OFF = [{"name": name, "mile": 4.4 + 2.4 * i} for i, name in enumerate(_NAMES[1::2])]
CLOSURE = {"start_minute": 400, "duration_minutes": 45, "segment": 7, "lanes_lost": 2}


def awkward_road(busy=1.0, minutes=240):
    volumes = {("start", "end"): [5200, 7600, 6000, 2500]}
    volumes |= {
        (on["name"], off["name"]): [300, 700, 500, 100]
        for on, off in zip(_ON, _OFF[2:], strict=False)
    }
    volumes |= {(_ON[9]["name"], "end"): [900, 1900, 1500, 0]}
    return load_scenario(
        {
            "model": "corridor",
            "name": "A very long name for a road <of> $one's$ own, 40 miles",
            "period": {"start": "05:30", "minutes": minutes},
            "road": {
                "miles": 40,
                "free_lanes": [
                    {"from_mile": mile, "lanes": lanes}
                    for mile, lanes in ((0, 5), (12, 4), (30, 3))
                ],
                "bottlenecks": [{"from_mile": 26, "to_mile": 27, "vehicles_per_hour": 6000}],
                "managed_lanes": 1,
                "entrances": [1, 2, 8, 14, 15, 22, 31],
                "exits": [8, 11, 18, 22.3, 27.5, 38.5],
                "on_ramps": _ON,
                "off_ramps": _OFF,
            },
            "drivers": {
                "dollars_per_hour": [0.5, 8, 12, 20, 30, 45, 70, 1200, 25, 60],
                "shares": [0.1] * 10,
                "toll_factors": [1] * 8 + [0, 2.5],
                "noise_dollars": 0.5,
                "flexible_share": 0.3,
            },
            "trips": [
                {"from": origin, "to": to, "vehicles_per_hour": [busy * each for each in slices]}
                for (origin, to), slices in volumes.items()
            ],
        }
    )
