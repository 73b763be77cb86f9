"""The main constants of the engine, as one object that every step is given.

One set serves all scenes, and ``docs/decision.md`` shows where each acts. A radius is the sigma of
Gaussian weights, in pixels. A pair marked "by smoothing" runs in even steps from the finest
smoothing to the broadest, and one marked "by width" from a point to a wide change.
"""

from dataclasses import dataclass

FINE_SMOOTHINGS = (0.6, 1.4, 2.8)
"""Radii at which pixels are tested. The finest keeps a vehicle."""
BROAD_SMOOTHINGS = (5.0, 10.0)
"""Radii at which cells are tested. The broadest shows 2 dB at one look."""
TRACKING_SMOOTHING = FINE_SMOOTHINGS[1]
"""The radius at which a pixel is followed from date to date."""


@dataclass(frozen=True)
class Parameters:
    """What the engine assumes of unchanged ground, and how much evidence it asks for."""

    # Neighbourhoods
    speckle_radius: float = 64.0
    """Speckle is measured within this radius."""
    change_radius: float = 24.0
    """The height of a change is that of its seeds within this radius."""
    regional_radius: float = 128.0
    """Of the common mode, the noise floor, the usual correlation and the dominant change."""

    # Unchanged ground
    noise_floor_db: float = -19.0
    """Against the mean of the surroundings. A ratio means little below it."""
    calibrated_floor_db: float = -25.0
    """The same for backscatter, whose dark ground has the sensor's own noise and is not clipped."""
    least_signal_db: float = 6.0
    """Only ground this far over the noise floor tells the common mode."""
    weather_db: tuple[float, float] = (-4.5, 6.0)
    """How far frost and drying lower land, and how far rain and the season lift it."""
    most_season_db: float = 3.0
    """How much further a dark season that comes step by step may lower it."""
    water_db: float = -21.0
    """Calibrated ground may be open water if its darkest polarisation is under this. Despeckled
    multilooked data read 1 dB high, so it stands for the usual -22 dB."""
    drift_db: float = 0.25
    """The standard deviation of what no number of dates averages out: a stand's own season."""
    lasting_share: float = 0.2
    """The share of a place's own clutter that does not average out either."""
    memory_dates: float = 30.0
    """The usual level and its spread are means over this many dates. Older ones fade."""
    prior_dates: float = 2.0
    """The spread that is measured in space counts as this many dates of a place's own past."""
    outlier_sigmas: float = 3.0
    """A date this far from the usual level is not learnt."""
    clear_run_sigmas: float = 4.0
    """``detect`` keeps a run this significant after it has ended, unless a stronger one follows."""
    doubt_sigmas: float = 2.0
    """In a watch, a date counts half for the usual level where its run is this significant."""
    settling_dates: int = 5
    """A new level learns from so many dates before it gathers evidence again."""
    least_usual_similarity: float = 0.25
    """A correlation under this is little more than the bias of a window, and cannot fall."""

    # Seeds
    least_db: float = 1.5
    """The smallest change of brightness that counts. Calibration alone errs by about 1 dB."""
    least_contrast_db: float = 2.5
    """The same for one polarisation against the others."""
    least_similarity: float = 0.2
    """The same for a fall of correlation or coherence, in Fisher's z."""
    least_similarity_share: float = 0.42
    """The same as a share of a high usual value. Rain alone takes a third."""
    sigmas: tuple[float, float] = (5.5, 5.0)
    """Standard deviations that a seed needs, by smoothing. Fine ones have more trials."""
    similarity_sigmas: tuple[float, float] = (7.0, 6.0)
    """The same for a correlation, whose errors have longer tails."""
    clutter_factors: tuple[float, float] = (2.2, 0.96)
    """Clutter over what quiet ground shows of it, by smoothing."""
    similarity_clutter_factors: tuple[float, float] = (1.0, 0.33)
    """The same for a correlation."""
    dominant_share: tuple[float, float] = (0.45, 0.33)
    """Of the dominant change nearby that a seed needs, by smoothing."""

    # Outlines
    edge_share: tuple[float, float] = (0.5, 0.47)
    """Of a change's height at which its edge lies, by width. Blur widens a narrow change."""
    similarity_edge_share: tuple[float, float] = (0.8, 0.58)
    """The same for a correlation, which its window blurs further."""
    outline_sigmas: tuple[float, float] = (2.8, 5.0)
    """Smoothing raises a change this far over the speckle, by width. More would blur its edge."""
    beta: float = 1.2
    """The strength of the Potts prior: just above the 0.9 at which it begins to form patches."""

    @property
    def high_similarity(self) -> float:
        """Only ground whose usual similarity is over this tells how the whole scene's has moved."""
        return 1.5 * self.least_usual_similarity


SENSITIVITIES = {"low": 1.35, "normal": 1.0, "high": 0.75}
"""What ``--sensitivity`` multiplies a seed's thresholds by."""
