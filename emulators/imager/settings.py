"""The settings of imagers."""

from typing import Annotated, Literal, Self

from pydantic import Field, Strict, model_validator

from emulators.device import DeviceSettings
from hil.settings import Flag, NonNegative, Number, Positive, Rate, Triple

Side = Annotated[int, Strict(), Field(ge=32, le=8192)]


class ImagerSettings(DeviceSettings):
    band: Literal["visible", "infrared"] = "visible"
    size_px: tuple[Side, Side] = (640, 480)
    """Width and height."""
    fov_deg: Annotated[Number, Field(ge=0.01, le=170)] | None = None
    """The horizontal field of view, for square pixels and a centred lens."""
    camera_matrix: tuple[Triple, Triple, Triple] | None = None
    """OpenCV's, in place of `fov_deg`."""
    distortion: list[Number] = []
    """OpenCV's k1, k2, p1, p2, then optionally k3, then k4, k5, k6."""
    rate_hz: Rate = 30.0
    """Frames a second."""
    phase_s: NonNegative = 0.0
    """The time from the start to the first frame."""
    render: Flag = True
    """Draw each frame and find the centroids in it. If false, add `sigma_px` of noise to each target's true pixel."""
    sigma_px: NonNegative | None = None
    """The centroid noise that estimators are told. By default the detector's own estimate, or 0.5 with no frames."""
    noise_counts: Annotated[NonNegative, Field(le=30)] = 2.0
    """Pixel noise, on a scale of 0 to 255."""
    blur_px: Annotated[Number, Field(ge=0.3, le=50)] | None = None
    """Deviation of the lens's blur. By default 0.8 in visible light and 1.1 in infrared."""
    exposure_s: Annotated[NonNegative, Field(le=1)] | None = None
    """What moves in this time is smeared. By default 2 ms in visible light and 5 ms in infrared."""
    threshold_sigma: Annotated[Positive, Field(ge=4)] = 6.0
    """The detector's threshold, in deviations of the local noise and clutter."""
    largest_px: Annotated[int, Strict(), Field(ge=64, le=2048)] | None = None
    """The widest target that the detector tells from background. By default a quarter of the height, or 128."""
    labelled: Flag = False
    """Attach each target's name to its centroid."""

    @model_validator(mode="after")
    def _describes_a_lens(self) -> Self:
        self.check_lens()
        return self

    def check_lens(self) -> None:
        if (self.fov_deg is None) == (self.camera_matrix is None):
            raise ValueError("set either fov_deg or camera_matrix")
        if self.camera_matrix:
            (fx, skew, _), (zero, fy, _), last = self.camera_matrix
            if min(fx, fy) < 1 or skew or zero or last != (0, 0, 1):
                raise ValueError(
                    "camera_matrix: must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]] with fx and fy in pixels"
                )
        if len(self.distortion) not in (0, 4, 5, 8):
            raise ValueError(f"distortion: takes 4, 5 or 8 coefficients, not {len(self.distortion)}")
