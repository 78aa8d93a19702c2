"""The table `[layout]`: sites, sectors and users."""

from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from emd16.sysim.settings.fields import AS_TEXT, Quantity, Section, quantity

_CHOICES = {"sites": (1, 7, 10, 19), "sectors_per_site": (1, 3), "reuse": (1, 3)}


class LayoutSettings(Section):
    """Hexagonal cells and the users dropped in them (EMD section 11 and appendix G)."""

    site_distance: Annotated[Quantity, quantity("m", ge=1, le=1e6), AS_TEXT] = "1.5 km"
    """Between neighbouring sites."""
    users_per_sector: Annotated[int, Field(ge=1, le=1000)] = 10
    """Users are dropped until every sector serves exactly this many."""
    sites: int = 19
    """19, 7 or 1; or 10, the handover layout of section 8.1.1.2, which has no wrap-around."""
    sectors_per_site: int = 3
    """3, or 1 with an antenna that has the same gain in every azimuth."""
    wrap_around: bool = True
    """Whether each site is seen at the nearest of its images, so that no cell is at an edge."""
    min_distance: Annotated[Quantity, quantity("m", gt=0), AS_TEXT] = "35 m"
    """No user is dropped nearer to a site."""
    reuse: int = 1
    """1, or 3: each of a site's sectors then has its own third of the subchannels."""
    selection_margin: Annotated[Quantity, quantity("dB", ge=0, le=20), AS_TEXT] = "0 dB"
    """A dropped user's sector is drawn from those this close to the strongest (M.2135: 1 dB)."""

    @field_validator(*_CHOICES)
    @classmethod
    def _is_offered(cls, value: int, info: ValidationInfo) -> int:
        choices = _CHOICES[str(info.field_name)]
        if value not in choices:
            raise ValueError(f"must be one of {', '.join(map(str, choices))}, got {value}")
        return value

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.sites == 10 and self.wrap_around:
            raise ValueError("layout.sites = 10 needs layout.wrap_around = false")
        if self.reuse == 3 and self.sectors_per_site != 3:
            raise ValueError("layout.reuse = 3 needs layout.sectors_per_site = 3")
        if self.min_distance >= self.site_distance / 2:
            raise ValueError(
                f"layout.min_distance ({self.min_distance:g~}) must be less than half of "
                f"layout.site_distance ({self.site_distance:g~})"
            )
        return self

    @property
    def sectors(self) -> int:
        """In the whole layout."""
        return self.sites * self.sectors_per_site
