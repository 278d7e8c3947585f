"""Bad surfaces, warps, and models of the wrong geometry are refused by name."""

import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import exageo_py as xg
from tests.samples import FAMILIES, further_problem, globe, one_variable, scatter

SQUARE = [[0, 0], [1, 0], [0, 1], [1, 1]]
STILL = {"kind": "independent"}
GNEITING = {"kind": "gneiting", "time_range": 1, "time_smoothness": 0.5, "interaction": 0.5}
FROZEN, TURNING = {"kind": "frozen", "velocity": [1, 0]}, {"kind": "rotation", "spin": [0, 0, 1]}
ADVECTION = FROZEN | {"kind": "advection", "velocity_cov": np.eye(2)}


def varying(motion=STILL, field=None, **table):
    return one_variable(motion, **(field or {}), varying={"landmarks": SQUARE, **table})


def constant(motion, **field):
    field = {"kind": "constant", "loading": [1], **field}
    return {"variables": ["a"], "component": [{"field": field, "motion": motion}]}


def data(space):
    columns = globe(6, 2) if space == "sphere" else scatter(6, 2, dimension=space)
    return xg.read(
        columns | {"a": np.sin(np.arange(12))}, geometry="sphere" if space == "sphere" else None
    )


@given(st.integers(0, 10**6), st.sampled_from(FAMILIES))
def test_any_model_survives_toml(seed, family):
    model = xg.Model(further_problem(seed, family, sites=1)[0])
    assert tomllib.loads(model.to_toml()) == model.to_dict()
    assert xg.Model(model.to_dict()) == model


def test_fixed_names_reach_into_the_tables():
    surfaces = {"angle": np.zeros((1, 4)), "log_sd": np.zeros((1, 4))}
    model = varying(**surfaces, rate=surfaces, field={"angle": 0, "fixed": ["angle", "rate"]})
    model["component"][0]["field"]["varying"]["fixed"] = ["log_sd[0][1]", "landmarks"]
    field = xg.Model(model).to_dict()["component"][0]["field"]
    assert (field["fixed"], field["varying"]["fixed"]) == (["angle"], ["log_sd[0][1]"])
    assert field["varying"]["rate"]["fixed"] == ["angle", "log_sd"]


@pytest.mark.parametrize(
    ("model", "space", "message"),
    [
        (varying(landmarks=SQUARE[:2]), 2, "landmarks .* too few"),
        (varying(landmarks=[*SQUARE, [1, 0]]), 2, "landmarks .* repeated place: numbers 1 and 4"),
        (varying(landmarks=[[0, 0], [1, 2], [2, 4], [5, 10]]), 2, "landmarks .* collinear"),
        (varying(landmarks=np.eye(3)), 2, "landmarks .* wrong shape"),
        (varying(log_sd=[0, 0, 0, 0]), 2, "varying.log_sd .* wrong shape"),
        (varying(log_sd=np.zeros((1, 5))), 2, "varying.log_sd .* must be a 1 × 4 matrix"),
        (varying(deformation=np.zeros((2, 2, 4))), 2, "varying.deformation .* 1 × 2 × 4"),
        (varying(rate={"angle": np.zeros((1, 3))}), 2, "varying.rate.angle has the wrong shape"),
        (varying(extra=np.ones((1, 1, 4)), rate={"extra": np.ones((1, 2, 4))}), 2, "rate.extra"),
        (varying(extra=np.ones((1, 7, 4))), 2, "more than 6 dimensions"),
        (varying(logsd=0), 2, "did you mean 'log_sd'"),
        (varying(loading=np.zeros((1, 4))), 2, "takes varying.log_sd, not loading"),
        (varying(correlation=np.zeros((1, 4))), 2, "varying.correlation .* variables"),
        (varying(penalty=-1), 2, "penalty .* at least 0"),
        (varying(field={"offset": [[1]]}), 2, "both varying and offset"),
        (varying(ADVECTION | {"nodes": 0}), 2, "nodes .* whole number from 1"),
        (varying(ADVECTION | {"nodes": 2.5}), 2, "nodes .* whole number"),
        (varying(), 1, "varying, which needs two dimensions"),
        (varying(), 3, "varying, which needs two dimensions"),
        (varying(), "sphere", "varying, which needs two dimensions.* sphere"),
        (constant(STILL), 2, "constant, so it needs a varying"),
        (constant(GNEITING, varying={"landmarks": SQUARE}), 2, "does not take the motion gneiting"),
        (one_variable(FROZEN), "sphere", "frozen, which is for the plane.* rotation"),
        (one_variable(ADVECTION), "sphere", "advection, which is for the plane"),
        (one_variable(TURNING), 3, "rotation, which is for the sphere"),
        (one_variable(TURNING | {"spin": [0, 1]}), "sphere", "spin has the wrong shape"),
        (one_variable(STILL, range=[1, 2, 3]), "sphere", "range .* must be one number"),
        (one_variable(STILL, distance="great-circle"), "sphere", "smoothness of at most 0.5"),
        (one_variable(GNEITING, distance="great-circle", smoothness=0.5), "sphere", "great-circle"),
        (one_variable(STILL, distance="great-circle", smoothness=0.5), 2, "--geometry sphere"),
        (one_variable(GNEITING | {"warp": {"to": [0, 1]}}), 2, "warp .* needs times"),
        (one_variable(GNEITING | {"warp": {"times": [1, 0]}}), 2, "warp.times .* increasing"),
        (one_variable(GNEITING | {"warp": {"times": [0, 1], "to": [1, 1]}}), 2, "increasing"),
        (one_variable(GNEITING | {"warp": {"times": [0, 1], "to": [0, 1, 2]}}), 2, "list of 2"),
    ],
)
def test_a_bad_model(model, space, message):
    with pytest.raises(xg.InputError, match=message):
        xg.loglik(data(space), model)


@pytest.mark.parametrize(
    ("model", "space", "options", "message"),
    [
        ("frozen", 2, {"vary": "ranges"}, "did you mean 'range'"),
        ("frozen", 2, {"vary": "variance"}, "did you mean 'sd'"),
        ("frozen", 2, {"vary": "loading"}, "for the presets lmc"),
        ("lmc", 2, {"vary": "sd"}, "use --vary loading"),
        ("frozen", 2, {"vary": "correlation"}, "two or more correlated variables"),
        ("vertical", 2, {"vary": "sd"}, "offset"),
        ("frozen", 3, {"vary": "sd"}, "needs two dimensions"),
        ("frozen", "sphere", {"vary": "sd"}, "not for the sphere"),
        ("frozen", "sphere", {"anisotropic": True}, "not for the sphere"),
        ("vertical", "sphere", {}, "is for the plane"),
        ("frozen", 2, {"landmarks": 3}, "say which with --vary"),
        ("frozen", 2, {"vary": "sd", "landmarks": 1}, "too few landmarks"),
        ("frozen", 2, {"vary": "sd", "landmarks": [[0, 0], [1, 1], [2, 2]]}, "collinear"),
        ("frozen", 2, {"vary": "sd", "landmarks": "nowhere.csv"}, "--landmarks: .*nowhere.csv"),
        ("frozen", 2, {"vary": "sd", "penalty": "much"}, "--penalty"),
        ("gneiting", 2, {"form": "expectation"}, "--form is for advection"),
        ("advection", 2, {"nodes": 3}, "--nodes is for"),
        ("spatial", 2, {"distance": "great-circle"}, "--geometry sphere"),
        (one_variable(STILL), 2, {"vary": "sd"}, "--vary is for presets"),
    ],
)
def test_a_bad_variant(model, space, options, message):
    with pytest.raises(xg.InputError, match=message):
        xg.init(data(space), model, **options)


def test_the_sphere_needs_degrees():
    with pytest.raises(xg.InputError, match="needs a longitude and a latitude"):
        xg.read(scatter(4, 1) | {"a": np.arange(4.0)}, geometry="sphere")
