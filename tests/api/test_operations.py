"""Each operation's declaration agrees with its fields, its function and its command."""

import dataclasses
import inspect
import json

import numpy as np
import pytest

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.operations.outputs import OUTPUTS
from napari_robust_diffusion._api.operations.table import OF_DENOISE, OPERATIONS, needed_for
from napari_robust_diffusion._cli import parser


@pytest.mark.parametrize("operation", OPERATIONS)
def test_each_setting_is_a_field_with_the_same_default(operation):
    fields = {field.name: field.default for field in dataclasses.fields(operation)}
    assert {each.name: each.default for each in operation.SETTINGS}.items() <= fields.items()
    assert any(operation.kind in output.operations for output in OUTPUTS.values())


@pytest.mark.parametrize("output", [each for each in OUTPUTS.values() if each.function])
def test_the_function_and_the_command_take_each_setting(output):
    settings = [s for each in needed_for([output.name]) for s in each.SETTINGS]
    keywords = inspect.signature(getattr(rd, output.function)).parameters
    for setting in settings or OF_DENOISE.values():
        assert keywords[setting.name].default == setting.default
        value = [] if setting.is_switch else [next(iter(setting.choices), "1")]
        words = [output.command, "in", "-o", "out", f"--{setting.name.replace('_', '-')}", *value]
        assert setting.name in parser.build(words).parse_args(words)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda listed: listed[1:], "one diffusion"),
        (lambda listed: [*listed, listed[-1]], "no kind twice"),
        (lambda listed: [*listed, {"kind": "magic"}], "magic"),
    ],
)
def test_a_wrong_list_of_operations_is_refused(change, message):
    document = json.loads(rd.tune(np.zeros((8, 8)), scale=1).to_json())
    document["operations"] = change(document["operations"])
    with pytest.raises(ValueError, match=message):
        rd.Recipe.from_json(json.dumps(document))
