"""IGBP land-cover classes as site tables spell them."""

import re

from cloudflux.variables import IGBP_CLASSES

_SPELLINGS = {
    "evergreenneedlelea(f|ved)(forest)?": "ENF",
    "evergreenbroadlea(f|ved)(forest)?": "EBF",
    "deciduousneedlelea(f|ved)(forest)?": "DNF",
    "deciduousbroadlea(f|ved)(forest)?": "DBF",
    "mixedforest|mfo": "MF",
    "closedshrub(land)?": "CSH",
    "openshrub(land)?": "OSH",
    "woodysavannah?": "WSA",
    "savannah?": "SAV",
    "grassland": "GRA",
    "(permanent)?wetland": "WET",
    "crop(land)?": "CRO",
    "urban.*": "URB",
    "cropland.*mosaic|cnv|cnm": "CVM",
    "(permanent)?snow(and)?ice": "SNO",
    "barren.*|bar": "BSV",
    "water(bodie|body)?": "WAT",
}
_ABBREVIATIONS = {code: name for name, code in IGBP_CLASSES.items()}


def igbp_code(value: object) -> int | None:
    """Find the numeric code of an IGBP land-cover class.

    Parameters
    ----------
    value : object
        The class's code, abbreviation or name, in any letter case.

    Returns
    -------
    int or None
        The code, from 1 to 17, or None if the value is not a class.

    Examples
    --------
    >>> [igbp_code(value) for value in ("gra", "Mixed Forests", 12.0, "7", None, 255)]
    [10, 5, 12, 7, None, None]
    """
    text = str(value).strip()
    whole_number = re.fullmatch(r"(\d{1,2})([.,]0*)?", text)
    if whole_number:
        code = int(whole_number[1])
        return code if code in _ABBREVIATIONS else None
    letters = re.sub("[^a-z]", "", text.lower())
    for pattern, abbreviation in _SPELLINGS.items():
        if re.fullmatch(f"({pattern})s?", letters):
            return IGBP_CLASSES[abbreviation]
    return IGBP_CLASSES.get(letters.upper())


def igbp_name(value: object) -> str | None:
    """The abbreviation of a class, such as GRA, or None if the value is not a class."""
    return _ABBREVIATIONS.get(igbp_code(value) or 0)
