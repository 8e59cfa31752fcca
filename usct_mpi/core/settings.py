"""The one definition of a reconstruction's settings, for keywords, flags and job files alike."""

import difflib
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from usct_mpi.core.errors import InputError
from usct_mpi.core.units import parse_element_size, parse_quantity

Method = Literal["auto", "fbp", "gauss-newton", "nlcg", "csi", "dbim", "fwi"]
PriorName = Literal[
    "auto",
    "none",
    "tikhonov",
    "laplacian",
    "bayesian",
    "resolution-filling",
    "lowpass",
    "wavelet",
    "l1",
    "tv",
    "dictionary",
]
Eikonal = Literal["sweep", "scikit-fmm"]


def _with_units(kind: str) -> Any:
    return BeforeValidator(partial(parse_quantity, kind=kind))


def _orthogonal_wavelet(name: Any) -> Any:
    import pywt

    if name not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(name).orthogonal:
        raise InputError(
            f"{name!r} is no orthogonal wavelet; use haar, db1 to db38, sym2 to sym20 or coif1 to coif17"
        )
    return name


WaveletName = Annotated[str, BeforeValidator(_orthogonal_wavelet)]
Length = Annotated[float, _with_units("length"), Field(gt=0)]
Speed = Annotated[float, _with_units("speed"), Field(gt=0)]
Frequency = Annotated[float, _with_units("frequency"), Field(gt=0)]
Size = Annotated[float, _with_units("size"), Field(gt=0)]
# A list, since that is how it comes back from a checkpoint's JSON.
ElementSize = Annotated[list[float], BeforeValidator(parse_element_size)]
Share = Annotated[float, _with_units("share"), Field(gt=0, le=1)]


class Settings(BaseModel):
    """None means "choose from the data". Each description is the flag's help."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    method: Method = Field(
        "auto", description="The method. auto runs rays and then waves, as far as the scan's data allow."
    )
    prior: PriorName = Field(
        "auto", description="The prior, or regulariser. auto takes the method's usual one."
    )
    weight: float | None = Field(None, ge=0, description="Strength of the prior.")
    wavelet: WaveletName = Field(
        "db2", description="The wavelet prior's basis: any orthogonal one of PyWavelets."
    )
    spacing: Length | None = Field(None, description="Distance between the image's samples.")
    extent: Length | None = Field(
        None, description="Width of the region, centred on the array, that may differ from water."
    )
    iterations: int | None = Field(
        None,
        ge=1,
        description="Number of iterations. Waves have two or more levels, and run this many in each.",
    )
    min_speed: Speed | None = Field(None, description="Lowest speed that the image may hold.")
    max_speed: Speed | None = Field(None, description="Highest speed that the image may hold.")
    memory: Size | None = Field(None, description="Memory that one rank may use.")
    groups: int | None = Field(
        None, ge=1, description="Number of slices to work on at once, each by a group of ranks."
    )
    stack: Literal["auto", "volume", "slices"] = Field(
        "auto",
        description="Invert a stack's waves as one volume or slice by slice. "
        "auto takes a volume if the elements are tall.",
    )
    stop_after: Literal["rays", "waves"] = Field(
        "waves", description="The last stage to run with --method auto."
    )

    # Further maps
    reflectivity: bool = Field(True, description="Make an image of the echoes, if the scan holds traces.")
    uncertainty: bool = Field(
        False, description="Estimate the speed's error at each sample; this takes up to twice as long."
    )

    # Elements
    element_size: ElementSize | None = Field(
        None, description="Width and height of an element's face, such as 1.6mm,24mm. 0,0 is a point."
    )
    elevation_focus: Length | None = Field(
        None, description="The distance at which a tall element is focused."
    )

    # Travel times
    ray_model: Literal["auto", "bent", "straight"] = Field(
        "auto",
        description="The rays' shape. auto bends them, also fits a fast skin, "
        "and tries straight rays if bent ones fit badly.",
    )
    eikonal: Eikonal = Field("sweep", description="Travel-time solver; scikit-fmm is the slow reference.")
    loss: Literal["robust", "squares"] = Field(
        "robust",
        description="The misfit of the times. robust allows for late picks and outliers; "
        "squares trusts every pick.",
    )
    fraction: Share = Field(1.0, description="Use only this share of the rays, chosen at random.")

    # Fields
    max_frequency: Frequency | None = Field(None, description="Leave out the fields above this frequency.")
    wave_model: Literal["auto", "march", "full"] = Field(
        "auto",
        description="The model of the waves. march follows only those scattered forward, "
        "and is far quicker than full.",
    )
    shots: int | None = Field(
        None,
        ge=1,
        description="Number of shots (one transmitter at one frequency) in the last wave level. "
        "More shots average out noise, and take longer.",
    )

    @model_validator(mode="after")
    def _speeds_in_order(self) -> Self:
        if self.min_speed and self.max_speed and self.min_speed >= self.max_speed:
            raise InputError("min_speed must be below max_speed")
        return self

    @classmethod
    def checked(cls, values: Mapping[str, Any]) -> Self:
        """Build settings from the user's values; the first fault becomes an `InputError`."""
        try:
            return cls(**values)
        except ValidationError as error:
            raise InputError(cls._explain(error.errors()[0])) from None

    @classmethod
    def _explain(cls, fault: Any) -> str:
        name = str(fault["loc"][0]) if fault["loc"] else ""
        if fault["type"] == "extra_forbidden":
            near = difflib.get_close_matches(name, cls.model_fields, 1)
            mend = f"did you mean {near[0]}?" if near else f"the settings are {', '.join(cls.model_fields)}"
            return f"there is no setting {name!r}; {mend}"
        if fault["type"] == "value_error":
            return f"{name}: {fault['ctx']['error']}".removeprefix(": ")
        return f"{name} is {fault['input']!r}, but {fault['msg'].replace('Input', 'it', 1)}"
