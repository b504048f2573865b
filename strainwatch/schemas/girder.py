"""A girder's web over a support. Its keys in the site file are the flags of `assess patch`."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from strainwatch.schemas.errors import placed_problem
from strainwatch.schemas.masks import Dated
from strainwatch.schemas.ranges import within
from strainwatch.schemas.section import Section

Thickness = Annotated[float, within(0.5, 300, " mm")]
Length = Annotated[float, within(20, 1e6, " mm")]
Distance = Annotated[float, within(0, 1e6, " mm")]
Strength = Annotated[float, within(100, 1500, " MPa")]
Factor = Annotated[float, within(1, 5)]
Bending = Annotated[float, within(0, 1, ", as the section fails in bending beyond 1")]


def as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int) else value


class Girder(Section):
    type: Literal["a", "b", "c"] = Field(
        "a",
        description="The load is carried by shear (a), passes through the web (b), or is at an unstiffened end (c).",
    )
    hw_mm: Length = Field(description="The web's depth between the flanges, in mm.")
    tw_mm: Thickness = Field(description="The web's thickness, in mm.")
    bf_mm: Length = Field(description="The loaded flange's width, in mm.")
    tf_mm: Thickness = Field(description="The loaded flange's thickness, in mm.")
    a_mm: Length = Field(description="The spacing of the transverse stiffeners, in mm.")
    ss_mm: Distance = Field(description="The stiff bearing length, in mm.")
    c_mm: Distance = Field(
        0,
        description="For type c, the distance from the bearing's edge to the girder's end, in mm.",
    )
    fyw_mpa: Strength = Field(description="The web's yield strength, in MPa.")
    fyf_mpa: Strength = Field(description="The flange's yield strength, in MPa.")
    gamma_m1: Factor = Field(description="The partial factor γM1 of your national annex.")
    youngs_modulus_mpa: Annotated[float, within(150e3, 230e3, " MPa")] = Field(
        210e3, description="Young's modulus of the steel, in MPa."
    )
    b1_mm: Length | None = Field(
        None,
        description="The clear depth from the loaded flange to a longitudinal stiffener, in mm.",
    )
    bs_mm: Annotated[float, within(5, 2000, " mm")] | None = Field(
        None, description="The longitudinal stiffener's width, in mm, if it is a flat on one side."
    )
    ts_mm: Thickness | None = Field(
        None, description="The longitudinal stiffener's thickness, in mm, if it is a flat."
    )
    isl_mm4: Annotated[float, within(1, 1e13, " mm4")] | None = Field(
        None,
        description="For a stiffener that is no flat, the second moment of area with its strip of web, in mm⁴.",
    )
    eta1: Bending | None = Field(
        None, description="The section's utilisation in bending and axial force."
    )
    gamma_f: Factor | None = Field(None, description="The load factor on a measured reaction.")
    web_share: Annotated[float, within(0.05, 1)] = Field(
        1, description="The share of the measured reaction that lies under the most loaded web."
    )
    box_outstand_mm: Distance | None = Field(
        None,
        description="In a box girder, the flange's width outside the web, in mm (unconfirmed rule).",
    )
    any_b1_over_a: bool = Field(
        False, description="Counts a stiffener even outside the unconfirmed limits on b1/a."
    )
    edition: Annotated[Literal["2006", "2024"], BeforeValidator(as_text)] = Field(
        "2006", description="The edition of EN 1993-1-5; the rules of 2024 are unconfirmed."
    )

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.hw_mm < 5 * self.tw_mm or self.bf_mm < self.tw_mm:
            raise ValueError("hw_mm must be at least 5 times tw_mm, and bf_mm at least tw_mm")
        given = [each is not None for each in (self.b1_mm, self.bs_mm, self.ts_mm, self.isl_mm4)]
        if any(given) and given not in ([True, True, True, False], [True, False, False, True]):
            raise ValueError("a stiffener needs b1_mm, and either bs_mm and ts_mm or isl_mm4")
        if self.b1_mm and self.b1_mm >= self.hw_mm:
            raise ValueError("b1_mm must be less than hw_mm, as the stiffener is on the web")
        if (self.box_outstand_mm or 0) > self.bf_mm - self.tw_mm:
            raise ValueError("box_outstand_mm must be from 0 to bf_mm less tw_mm")
        if self.edition == "2024" and (self.type == "c" or self.eta1):
            raise ValueError("edition: 2024 covers only types a and b without bending. Use 2006")
        return self


class Stage(Dated, Girder):
    """The panel that is over a support from `start` until `end`, or until the next stage."""

    name: Annotated[str, BeforeValidator(as_text), Field(min_length=1)]
    """The stage's name; by default its number."""
    # To leave one of these out would raise the level unnoticed.
    eta1: Bending
    gamma_f: Factor


def first_mistake(keys: dict[str, Any], is_whole: bool) -> str | None:
    """What is wrong with a table of a girder's keys. Stages may complete one that is not whole."""
    try:
        Stage(**keys, name="-") if is_whole else Girder(**keys)
    except ValidationError as invalid:
        for error in invalid.errors():
            is_missing = error["type"] == "missing"
            # Keys that do not fit together may yet be overridden.
            if is_whole or (not is_missing and (error["loc"] or error["type"] == "unknown_key")):
                required = {"msg": "this key is required"} if is_missing else {}
                return placed_problem({**error, **required})
    return None


def check_order(stages: tuple[Stage, ...]) -> None:
    if len({stage.name for stage in stages}) < len(stages):
        raise ValueError("give each stage a name of its own")
    for early, late in pairwise(stages):
        if late.start_ns <= early.start_ns:
            raise ValueError(
                f"stage {late.name!r} needs a start after that of {early.name!r}. "
                "List the stages in order of time"
            )
        if early.end and early.end_ns > late.start_ns:
            raise ValueError(f"stage {early.name!r} must end by the start of {late.name!r}")
