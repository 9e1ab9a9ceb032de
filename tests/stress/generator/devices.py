"""The recipes for devices, their links and their tags."""

from stress.generator.draft import tidy

DEVICE_RECIPES = {}


def device_recipe(type_name, weight):
    def register(cls):
        cls.type_name, cls.weight = type_name, weight
        DEVICE_RECIPES[type_name] = cls
        return cls

    return register


class DeviceRecipe:
    """A subclass says which kinds of tag it `carries`, and has a method of that name that gives a tag's keys."""

    carries = ()
    most_tags = 8
    has_habits = True

    def __init__(self, draft):
        self.draft, self.name, self.tags = draft, draft.name(self.type_name.replace("-", "_")), {}
        self.timeout = draft.pick(0.2, 0.5, 0.5, 0.5, 1, 2)
        self.keys = {"type": self.type_name, **self.connection()}
        if self.timeout != 0.5:
            self.keys["timeout"] = f"{self.timeout:g}s"
        self.poll = draft.period
        if draft.chance(0.15):
            self.poll = draft.pick(0.5, 1, 2, 3)
            self.keys["poll"] = f"{self.poll:g}s"
        elif "slow" in draft.tasks and draft.chance(0.25):
            self.poll, self.keys["task"] = draft.tasks["slow"], "slow"
        self.stale_after = 3 * self.poll + self.timeout
        """Where the file gives none, the real default is at least this."""
        if draft.chance(0.25) or not self.has_habits:
            self.stale_after += draft.pick(0, 2, 5, 15)
            self.keys["stale_after"] = f"{self.stale_after:g}s"
        self.keys |= self.settings()

    def connection(self):
        draft, number = self.draft, len(self.draft.devices) + 1
        links = [device.keys["link"] for device in draft.devices if "link" in device.keys]
        if links and draft.chance(0.35):
            return {"link": draft.pick(*links), "unit_id": number}
        tcp, rtu = f"tcp://127.0.0.1:{15020 + number}", f"rtu:///dev/ttyMADEUP{number}?baud=38400"
        return {"link": draft.weighted([(tcp, 6), (rtu, 2), (f"rtu+{tcp}", 1)])}

    def settings(self):
        return {}

    def can_carry(self, kind, span):
        return kind in self.carries and len(self.tags) < self.most_tags

    def add(self, kind, tag):
        keys = self.tags[tag.name] = getattr(self, kind)(tag)
        self.keys.setdefault("inputs" if kind.endswith("input") else "outputs", {})[tag.name] = keys
        tag.has_range = "range" in keys

    def output_keys(self, tag):
        draft = self.draft
        return {
            "safe": tag.safe,
            **draft.maybe(0.2, bad_for=draft.seconds(0, 1, 5, 20)),
            **draft.maybe(0.2, write="on-change"),
            **draft.maybe(0.15, readback=False),
        }


@device_recipe("modbus", weight=10)
class Modbus(DeviceRecipe):
    carries = ("number_input", "switch_input", "number_output", "switch_output")
    most_tags = 40

    def settings(self):
        draft, self._next = self.draft, {}
        self._packs_bits = draft.chance(0.2)
        return {
            **draft.maybe(0.1, order=draft.pick("CDAB", "BADC", "DCBA")),
            **draft.maybe(0.1, write_function="multiple"),
            **draft.maybe(0.05, pause="10ms"),
        }

    def _address(self, table, size=1):
        address = self._next.get(table, 0) + (3 if self.draft.chance(0.15) else 0)
        self._next[table] = address + size
        return address

    def _number(self, table, span):
        if self.draft.chance(0.35):
            return {table: self._address(table, 2), "type": "float32", **self.draft.maybe(0.8, range=span)}
        if span.width >= 50 and self.draft.chance(0.15):
            return {table: self._address(table), "type": "int16", **self.draft.maybe(0.5, range=span)}
        raw = self.draft.pick([0, 1000], [0, 4095], [4000, 20000], [0, 255], [10000, 0])
        return {table: self._address(table), "raw": raw, "range": span}

    def number_input(self, tag):
        return self._number(self.draft.pick("input", "input", "input", "holding"), tag.span)

    def switch_input(self, tag):
        if self._packs_bits:
            return {"input": 200, "bit": self._address("input bits") % 16}
        return {"discrete": self._address("discrete")}

    def number_output(self, tag):
        return self._number("holding", tag.span) | self.output_keys(tag)

    def switch_output(self, tag):
        if self._packs_bits:
            return {"holding": 200, "bit": self._address("output bits")} | self.output_keys(tag)
        return {"coil": self._address("coil")} | self.output_keys(tag)


@device_recipe("analog-in", weight=3)
class AnalogIn(DeviceRecipe):
    carries = ("number_input",)

    def settings(self):
        return self.draft.maybe(0.3, profile=self.draft.pick("waveshare-8ch", "wago-750"))

    def number_input(self, tag):
        draft = self.draft
        return {
            "channel": len(self.tags) + 1,
            "range": tag.span,
            **draft.maybe(0.15, curve="sqrt"),
            **draft.maybe(0.25, average=draft.pick(2, 5)),
            **draft.maybe(0.2, fail_after=draft.seconds(2, 10)),
        }


@device_recipe("analog-out", weight=4)
class AnalogOut(DeviceRecipe):
    carries = ("number_output",)

    def settings(self):
        draft = self.draft
        if draft.chance(0.4):
            return {"watchdog": draft.seconds(4, 6, 15), **draft.maybe(0.3, profile="wago-750")}
        return draft.maybe(0.3, profile=draft.pick("waveshare-8ch", "wago-750"))

    def number_output(self, tag):
        keys = {"channel": len(self.tags) + 1, "range": tag.span, **self.output_keys(tag)}
        if "watchdog" in self.keys:
            keys.pop("readback", None)
        if tag.safe != tag.span.high:
            keys |= self.draft.maybe(0.15, limits=[tag.span.low, tag.span.at(0.9)])
        return keys


@device_recipe("stepper", weight=1.5)
class Stepper(DeviceRecipe):
    carries, most_tags = ("number_output",), 1

    def settings(self):
        self._needs_homing = self.draft.chance(0.4)
        homing = {} if self._needs_homing else {"homing": "optional"}
        return homing | self.draft.maybe(0.3, profile="leadshine-em2rs")

    def number_output(self, tag):
        draft, travel_time = self.draft, self.draft.pick(1, 2, 8)
        draft.header["safe_timeout"] = "20s"
        if self._needs_homing:
            draft.start_up.insert(0, {"set": {f"{self.name}.{draft.pick('home', 'zero')}": True}})
        return {
            "safe": tag.safe,
            "range": tag.span,
            "steps_per_unit": tidy(draft.pick(2000, 12000) / tag.span.width),
            "speed": f"{tag.span.part(1 / travel_time)}/s",
            **({"origin": tag.span.low} if tag.span.low else {}),
            **draft.maybe(0.3, backlash=20),
            **draft.maybe(0.2, bad_for=draft.seconds(0, 10)),
        }


@device_recipe("level-probe", weight=1.5)
class LevelProbe(DeviceRecipe):
    carries, most_tags = ("number_input",), 1

    def settings(self):
        draft = self.draft
        return {
            "empty": 8,
            "full": 1,
            **draft.maybe(0.3, profile="vegapuls-c21"),
            **draft.maybe(0.3, dead_zone=0.25),
        }

    def number_input(self, tag):
        draft = self.draft
        self.keys |= draft.maybe(0.3, max_rate=f"{tag.span.part(0.05)}/s", hold_for=draft.seconds(3, 10))
        return {"range": tag.span}


@device_recipe("weightometer", weight=1.5)
class Weightometer(DeviceRecipe):
    carries, most_tags = ("number_input",), 1

    def settings(self):
        return self.draft.maybe(0.3, profile="milltronics-bw500") | self.draft.maybe(0.2, span=1.02)

    def can_carry(self, kind, span):
        return super().can_carry(kind, span) and span.low >= 0

    def number_input(self, tag):
        self.draft.set_now_and_then(f"{self.name}.total", 0)
        return {"range": tag.span}


@device_recipe("mqtt", weight=1.5)
class Mqtt(DeviceRecipe):
    carries = ("number_input", "switch_input")
    has_habits = False

    def connection(self):
        return {"broker": "mqtt://127.0.0.1:11883"}

    def number_input(self, tag):
        return {"topic": f"field/{tag.name}", **self.draft.maybe(0.7, range=tag.span)}

    def switch_input(self, tag):
        return {"topic": f"field/{tag.name}", "kind": "switch"}


def choose_devices(draft):
    for number in range(draft.weighted([(1, 3), (2, 5), (3, 2)])):
        recipe = draft.weighted((one, one.weight) for one in DEVICE_RECIPES.values())
        draft.devices.append((Modbus if number == 0 and draft.chance(0.8) else recipe)(draft))


def place(draft, kind, tag):
    """Put the tag on a device, by preference on one that has none yet."""
    able = [device for device in draft.devices if device.can_carry(kind, tag.span)]
    if not able:
        able.append(Modbus(draft))
        draft.devices += able
    draft.weighted((device, 1 if device.tags else 6) for device in able).add(kind, tag)
