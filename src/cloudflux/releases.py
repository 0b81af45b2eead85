"""What keeps the stored data of one release safe in another: format versions and corrections."""

from cloudflux.errors import InputError

# Each way in which an earlier release gave a wrong value, by a name that is stored and so is fixed.
# A reader reports the corrections that change what it read. Those enter the version's name, so
# `run` makes a new version, and `extend` refuses a version made without them. Other jobs keep
# their versions.
CORRECTIONS = {
    "tower-netcdf-valid-range": (
        "values outside a NetCDF tower file's valid range were kept, and are now left out"
    ),
    "tower-netcdf-unsigned": "a NetCDF tower file's `_Unsigned` numbers were read as signed",
    "tower-netcdf-positive": "a NetCDF tower file's `positive` attribute was ignored",
    "tower-netcdf-integer-fill": (
        "zeros in a NetCDF tower file were taken for a missing value that no integer can hold"
    ),
    "tower-netcdf-bounds-units": "the units of a NetCDF tower file's time bounds were ignored",
    "tower-file": "tower files that repeat a period were averaged, or a file was passed over",
    "tower-table": "a worksheet or a row of a tower table was passed over",
    "tower-site": "different towers were joined as one site, or a site was misnamed",
    "tower-variable": "a worse column of a tower's flux was read, or a later sensor was left out",
    "tower-units": "the units of a tower's column were misread",
    "tower-sign": "a tower's flux had the wrong sign",
    "tower-fills": "a tower's codes for missing values were taken for data",
    "tower-flags": "a tower's quality flags were misread or ignored, or failed values were kept",
    "tower-date": "a tower's rows were given the wrong times",
    "tower-closure": "a tower's evapotranspiration lacked the screening and closure of its LE",
    "grid-variable": "another variable or band of a grid was read",
    "grid-units": "a grid's units, or the period of its totals, were misread",
    "grid-sign": "a grid's flux had the wrong sign",
    "grid-scale": "a grid's scale or offset was missed, or applied twice",
    "grid-fills": "a grid's codes for missing values were taken for data",
    "grid-date": "a grid's values were given the wrong dates",
    "grid-interval": "a grid's values were spread over the wrong length of time",
    "grid-accumulation": "a grid's running totals were taken for the totals of single steps",
    "grid-axes": "a grid's cells were misplaced, or a further dimension of it was misread",
    "grid-projection": "a grid's projection was misread",
    # No reader reports this one. It applies where a stored version is found to hold such a value.
    "negative-carbon": "GPP, respiration or a limit of their intervals was negative",
}


def check_format(found: object, newest: int, what: str) -> None:
    """Refuse something stored by a later release, which this one could misread."""
    if not isinstance(found, int) or found > newest:
        raise InputError(
            f"{what} has format version {found}, and this cloudflux reads up to {newest}. "
            "Upgrade cloudflux."
        )
