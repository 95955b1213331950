"""The usual spellings of our codes. Case, accents, spaces and hyphens do not count."""

_USUAL = {
    # A bare "IRB" is missing: it does not say which.
    "approach": {
        "sa": (
            *("STD", "STA", "STDA", "KSA", "CRSA", "SA-CR", "standard", "standardised"),
            *("standardized", "standardised approach", "standardized approach", "Standardansatz"),
            *("approche standard", "méthode standard", "standardizzato", "estándar", "standaard"),
        ),
        "irb_f": (
            *("F-IRB", "F-IRBA", "IRB foundation", "foundation IRB", "foundation", "fondation"),
            *("NI fondation", "Basis-IRB", "Basis-IRBA", "IRB base", "IRB básico"),
        ),
        "irb_a": (
            *("A-IRB", "A-IRBA", "IRB advanced", "advanced IRB", "advanced", "avancée"),
            *("NI avancée", "fortgeschrittener IRBA", "IRB avanzato", "IRB avanzado"),
        ),
    },
    "pool_class": {
        "retail": ("SME retail", "retail SME", "détail", "clientèle de détail", "Mengengeschäft"),
        "corporate": (
            *("corporates", "SME corporate", "corporate SME", "other corporate", "entreprises"),
            "Unternehmen",
        ),
    },
}

_USUAL["managed_as"] = _USUAL["pool_class"]

# By column, each spelling's code.
SPELLINGS = {
    column: {spelling: code for code, spellings in codes.items() for spelling in (code, *spellings)}
    for column, codes in _USUAL.items()
}
