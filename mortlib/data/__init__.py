"""The Mortality container, its readers, and what is done to data before a fit."""

from mortlib._resources import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "Mortality": "mortality",
        "age_coords": "ages",
        "age_labels": "ages",
        "age_midpoints": "ages",
        "has_open_group": "ages",
        "has_single_ages": "ages",
        "display_name": "countries",
        "Ratio": "comparability",
        "apply_ratios": "comparability",
        "published_ratios": "comparability",
        "find_breaks": "breaks",
        "regroup_ages": "regroup",
        "regroup_causes": "regroup",
        "spread_ill_defined": "regroup",
        "ungroup": "ungrouping",
        "ungroup_counts": "ungrouping",
        "exposure_from_population": "lexis",
        "lexis_triangles": "lexis",
        "extinct_cohorts": "survivors",
        "extrapolate_ratios": "survivors",
        "PopulationData": "population",
        "list_populations": "read",
        "read_life_table": "life_tables",
        "old_age_population": "survivors",
        "survivor_ratios": "survivors",
        "icd_grouping": "who",
        "fetch_who": "fetch",
    },
)
