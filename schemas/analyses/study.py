"""What `study` keeps with its run. Weights and PDs are fractions."""

from sme_impact.schemas.table import Column, Table

_FIGURE = Column("choice", "Which of the study's figures.")
_PUBLISHED = Column("ratio", "As the study gives it.")

STUDY_TABLES = {
    "study_figures": Table(
        "The study's published figures beside the reproduced ones.",
        {
            "figure": _FIGURE,
            "published": _PUBLISHED,
            "reproduced": Column("ratio", "As this run gives it."),
            "difference": Column("ratio", "reproduced less published."),
        },
        key=("figure",),
    ),
    "study_inconsistencies": Table(
        "Published figures that the study's other figures contradict.",
        {
            "figure": _FIGURE,
            "published": _PUBLISHED,
            "implied": Column("ratio", "As those others imply it."),
            "implied_by": Column("choice", "Which they are."),
        },
    ),
    "study_sensitivities": Table(
        "What each assumption that the study leaves unstated moves.",
        {
            "assumption": Column("choice", "What is assumed instead."),
            "figure": _FIGURE,
            "base": Column("ratio", "The figure under our own assumption."),
            "changed": Column("ratio", "The figure under this one."),
            "difference": Column("ratio", "changed less base."),
        },
        key=("assumption", "figure"),
    ),
}
