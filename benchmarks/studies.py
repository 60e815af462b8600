"""The benchmark's simulated studies, as options of ``resight.simulate``."""

_STEADY = {"survival": 0.95, "recruitment": 0.05}


def _members(count: int) -> dict[str, int]:
    return {"residents": count // 3, "transients": count - count // 3}


STUDIES = {
    "shape": {"years": 14, "scale": 0.8},
    "tenfold": {"scale": 10},
    "large": {"years": 30, "scale": 52, "survival": 0.94, "recruitment": 0.06},
    "robust": {"years": 10, "surveys": 20, "detection": 0.47, **_members(240), **_STEADY},
    "short": {"years": 3, "surveys": 16, "detection": 0.47, **_members(150), **_STEADY},
    "trait": {"years": 15, "size": True, "detection": 0.47, **_members(700), **_STEADY},
    "sites": {"years": 15, "sites": True, "detection": 0.47, **_members(260), **_STEADY},
    "seen once": {
        **{"years": 22, "detection": 0.35, "heterogeneity": "continuous", "spread": 1.5},
        **{"visitors": 35, "stay": 0.3, **_members(320), **_STEADY},
    },
    "long": {
        **{"years": 36, "first_year": 1985, "detection": 0.45, **_members(550), "pod_size": 10},
        **{"life_cycle": {"vague_births": 0.35, "unknown_births": 0.3}, "death_recording": 0.2},
        "reach": [min(1, 0.125 + 0.05 * year) for year in range(36)],
    },
}
