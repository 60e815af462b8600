"""Help that lists a command's options by subject, with the everyday ones first."""

from typing import Any

from typer.core import TyperCommand

from resight.cli.reading import _OPTIONS as READING

_EVERYDAY, _FILES = "Everyday options", "Columns and formats"
_SUBJECTS = {
    _EVERYDAY: "out model season animals pbr takes scenario seed verbose help",
    "Which records count": "where min_quality min_distinctiveness drop_ids use_out_of_season",
    "Occasions and surveys": "occasions survey_days pool intervals unsurveyed first_year",
    "Groups, sites and deaths": "groups by_group site_column deaths ages_at_death",
    "The model": "detection survival away detection_covariates survival_covariates "
    "resident_threshold max_birth_rate last_age",
    "Unmarked animals": "marked_share marked_share_se marked unmarked",
    _FILES: "",
    "The sampler": "chains draws tune target_accept cores augmentation",
}
_PLACES = {
    name: (subject, place)
    for subject, names in _SUBJECTS.items()
    for place, name in enumerate(names.split())
}


class BySubject(TyperCommand):
    """Only the commands that read records have enough options to need this."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters = self.get_params(ctx)
        if not set(READING) <= {parameter.name for parameter in parameters}:
            return super().format_options(ctx, formatter)
        sections: dict[str, list[Any]] = {title: [] for title in ("Arguments", *_SUBJECTS)}
        for parameter in parameters:
            name = parameter.name or ""
            title, place = _PLACES.get(name, (_FILES if name in READING else _EVERYDAY, 99))
            title = "Arguments" if parameter.param_type_name == "argument" else title
            if record := parameter.get_help_record(ctx):
                sections[title].append((place, record))
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl([record for _, record in sorted(rows, key=lambda r: r[0])])
        return None
