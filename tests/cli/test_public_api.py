"""What a release has made public must keep working. Add to these lists; never take from them."""

import ast
import importlib
import inspect
import pkgutil
import re

import pytest

from loopwright.core import Block, Device, EquationModel, Model, Port, Signal
from loopwright.engine import Simulation
from loopwright.plantfile import PlantFileError, load
from support import ROOT

COMPONENT = "Config config context ports(config) configure()"
BENCH = "catch_up() read(tag) write(tag,value)"
KEYS = "Number NotNegative Positive Whole Switch Text Limits Duration PositiveDuration Rate SignalName NumberOrSignal TUNABLE"
STEPPED = "step(feed,dt) settle(feed)"
PUBLIC = {
    "loopwright.plantfile": {
        "load(file,types)": "",
        "Plant(text,file,types)": "name scenarios warnings",
        "PlantFileError": "problems",
        "Problem": "file line severity message",
    },
    "loopwright.engine": {
        "Simulation(plant,scenario)": "signals finish()",
        "Verdict": "scenario status shown figures checks",
    },
    "loopwright.blocks": {
        "Loop(config,context)": "Config config state configure() control(sp,pv,applied,tick) align(sp,pv,output) follow(applied,tick) settle(output)",
        "LoopConfig": "",
    },
    "loopwright.core": {
        "Block(config,context)": f"{COMPONENT} state retained acts_alone start() step(tick) reset() explain(port)",
        "Reason(by,text,remedy,causes,kind)": "",
        "Model(config,context)": f"{COMPONENT} time_constant advance(elapsed_ns) observe()",
        "EquationModel": "Config config variables(config) derivatives(v) outputs(v) residuals(v)",
        "Variables(inputs,states,unknowns,outputs,per)": "",
        "Variable(initial,meaning,unit,limits)": "",
        "Context": "name period port(name) read(name) operand(given) report(level,message) warn(message,path)",
        "Tick": "slot period slots dt",
        "Signal": "value quality usable() trust() give(value,quality)",
        "Port(name,meaning,kind,choices,unit,range,settable,initial)": "",
        "Quality": "GOOD UNCERTAIN BAD",
        "Kind": "NUMBER SWITCH CHOICE",
        "Device(name,config)": "Config name config inputs outputs driver(shared) simulate(bench) emulate(bench)",
        "Driver": "read() write(values) read_back()",
        "Input(port,path)": "",
        "Output(port,path,safe,limits,bad_for)": "",
        "Reading(value,quality)": "",
        "Failure(reason,definite)": "",
        "Shared": "get(key,make)",
        "VirtualBench": f"{BENCH} wait(seconds)",
        "ServedBench": f"{BENCH} address(host,port) shared",
        "ConfigError(message,path)": "",
        "Section": "problems()",
        **dict.fromkeys(["BlockConfig", "ModelConfig", "EquationConfig", "DeviceConfig", "Values"], ""),
        **dict.fromkeys(["DeviceError", "Refused", *KEYS.split()], ""),
    },
    "loopwright_plants.grinding": {
        "Ore(sizes,density,kinds)": "stream(solids,water,fractions,hardness,kind) water(water)",
        "Stream": "solids water flow density percent_solids fractions hardness passing(size) scaled(share)",
        "Breakage(rates,fragments)": "from_laws(ore,rate,exponent,modulus) harder(hardness)",
        "Mill(ore,volume,breakage)": "step(feed,dt,hardness) settle(feed)",
        "Cyclone": "split(feed) pressure(feed) cut_size(feed)",
        "Pump": "flow(sump,cyclone,speed) steady_level(pulp,cyclone,speed)",
        "Sump(ore,area,height)": "level draw(flow,dt) fill(feed,dt) discharge(flow) settle(feed,level)",
        "FixedDelay(ore,delay)": STEPPED,
        "VariableDelay(ore,volume)": STEPPED,
        "Flowsheet": "ports(config) step(dt) observe()",
        **dict.fromkeys(["FlowsheetConfig", "blend", "steady_recycle(once_round,guess)"], ""),
    },
}


def split(call):
    """A name, and its arguments if it is written with brackets."""
    name, bracket, arguments = call.partition("(")
    return name, re.findall(r"\w+", arguments) if bracket else None


def names(calls):
    return {split(call)[0] for call in calls}


def assert_takes(function, arguments):
    """Those first, in that order, and it needs no others."""
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    assert [one.name for one in parameters[: len(arguments)]] == arguments, function
    assert all(one.default is not one.empty for one in parameters[len(arguments) :]), function


@pytest.fixture(scope="module")
def instances():
    """For the members that only an instance has."""
    plant = load("stirred-tank")
    simulation = Simulation(load("own-block"), "surge")
    (equations,) = plant.wire().models.values()
    assert isinstance(equations, EquationModel)
    made = [plant, simulation, simulation.finish(), PlantFileError([]), Signal("X", Port("X"))]
    made += [Block(None, None), Model(None, None), Device("d", None)]
    return {type(one).__name__: one for one in made} | {"EquationModel": equations}


def test_only_the_public_packages_list_names_and_they_list_just_these():
    listed = {}
    for top in map(importlib.import_module, ("loopwright", "loopwright_drivers", "loopwright_plants")):
        inside = (one.name for one in pkgutil.walk_packages(top.__path__, f"{top.__name__}.") if one.ispkg)
        for package in (top, *map(importlib.import_module, inside)):
            if hasattr(package, "__all__"):
                listed[package.__name__] = set(package.__all__)
    assert listed == {package: names(calls) for package, calls in PUBLIC.items()}


@pytest.mark.parametrize("package", PUBLIC)
def test_each_public_name_keeps_its_members_and_arguments(package, instances):
    for call, members in PUBLIC[package].items():
        name, arguments = split(call)
        found = getattr(importlib.import_module(package), name)
        if arguments is not None:
            assert_takes(found, arguments)
        for member, arguments in map(split, members.split()):
            declared = any(member in inspect.get_annotations(base) for base in found.__mro__)
            assert declared or hasattr(instances.get(name, found), member), f"{name}.{member}"
            if arguments is not None:
                assert_takes(getattr(found, member), arguments)


def test_a_verdict_keeps_the_members_of_its_checks(instances):
    check = instances["Verdict"].checks[0]
    assert ("highest.out == 15" in check.name, check.status, check.detail) == (True, "passed", "")


def test_the_manual_lists_the_same_names_and_members():
    page = (ROOT / "docs/extending.md").read_text(encoding="utf-8").partition("\n|---|---|---|\n")[2]
    listed = {}
    for row in re.findall(r"^\|(.*)\|$", page, re.MULTILINE):
        package, calls, members = (re.findall(r"`(.*?)`", cell.replace(" ", "")) for cell in row.split("|"))
        if package:
            found = listed[package[0]] = {}
        found |= {call: set() for call in calls} | {calls[0]: set(members)}
    expected = {
        package: {call: names(members.split()) for call, members in calls.items()}
        for package, calls in PUBLIC.items()
    }
    grinding = expected.pop("loopwright_plants.grinding")
    assert listed == expected
    words = set(re.findall(r"\w+", (ROOT / "docs/plants/flowsheets.md").read_text(encoding="utf-8")))
    assert names(grinding).union(*grinding.values()) <= words


def test_the_examples_import_only_public_names():
    pages = (page.read_text(encoding="utf-8") for page in (ROOT / "docs").rglob("*.md"))
    codes = [code for page in pages for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL)]
    codes += [path.read_text(encoding="utf-8") for path in (ROOT / "config").glob("*.py")]
    used = {
        (node.module, alias.name)
        for code in codes
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("loopwright")
        for alias in node.names
    }
    assert used
    public = {(package, name) for package, calls in PUBLIC.items() for name in names(calls)}
    assert used <= public | {("loopwright_plants", "grinding")}
