"""Bags made from simulated flights. rosbags serialises and writes them, independently of our reader."""

import itertools
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from dmpc_ros import rotation
from dmpc_ros.bags import messages
from dmpc_ros.certificate import Certificate
from dmpc_ros.simulation.run import simulate

EPOCH = 1_800_000_000
IDENTITY = np.array([0.0, 0.0, 0.0, 1.0])


def build(message_type, values, path=""):
    """A message with `values` by dotted path, and zeros elsewhere."""
    types = messages.known_types()
    fields = types.fielddefs[message_type][1]
    if path in values:
        return types.types[message_type](*values[path])
    parts = []
    for name, (kind, detail) in fields:
        key = f"{path}.{name}".lstrip(".")
        if kind == Nodetype.NAME:
            parts.append(build(detail, values, key))
        elif kind == Nodetype.ARRAY:
            parts.append(np.full(detail[1], values.get(key, 0.0)))
        elif kind == Nodetype.SEQUENCE:
            (item_kind, item), items = detail[0], values.get(key, [])
            if item_kind == Nodetype.NAME:
                parts.append([types.types[item](*row) for row in items])
            else:
                parts.append(list(items) if item[0] == "string" else np.array(items, dtype=item[0]))
        else:
            parts.append(values.get(key, "" if detail[0] == "string" else 0))
    return types.types[message_type](*parts)


class Recording(dict):
    """Topic -> columns, among them "type" and "time". A test edits these and then writes a bag."""

    def __init__(self, folder, certificate, flight):
        self.folder, self.flight, self.names = folder, flight, itertools.count()
        self.add("/certificate", messages.STRING, {"data": [without_proofs(certificate)]}, time=[0.0])
        self.add("/attitude", messages.QUATERNION, {"quaternion": flight.attitude})
        self.add("/rate", messages.VECTOR, {"vector": flight.state[:, :3]})
        self.add("/torque", messages.WRENCH, {"wrench.torque": flight.torque})
        self.add("/disturbance", messages.WRENCH, {"wrench.torque": flight.disturbance})
        count = len(flight.time)
        status = {
            "mode": flight.mode.astype(object),
            "reason": np.full(count, "", dtype=object),
            "barrier": flight.barrier,
            "solve_time": np.full(count, 2e-5),
            "state_age": np.full(count, 0.004),
            "target": self._origin(flight.state),
            "reference": self._origin(flight.governed_state),
        }
        self.add("/status", messages.STATUS, status)

    def _origin(self, state):
        if state.shape[1] == 3:
            return np.tile(IDENTITY, (len(state), 1))
        error = rotation.quaternion_from_mrp(state[:, 3:])
        return rotation.multiply(self.flight.attitude, rotation.conjugate(error))

    def add(self, topic, message_type, columns, time=None):
        columns = {"time": self.flight.time if time is None else time, **columns}
        self[topic] = {"type": message_type, **{key: np.array(column) for key, column in columns.items()}}

    def keep(self, topic, rows):
        self[topic] = {key: value if key == "type" else value[rows] for key, value in self[topic].items()}

    def remove(self, *topics):
        for topic in topics:
            del self[topic]

    def rename(self, names):
        self.update({new: self.pop(old) for old, new in names.items()})

    def write(self, storage="MCAP", compression="NONE", start=EPOCH, span=(-np.inf, np.inf), path=None):
        """Columns "stamp" and "received", in s on the bag's clock, replace `start` + "time"."""
        path = path or self.folder / f"bag{next(self.names)}"
        writer = Writer(path, version=9, storage_plugin=StoragePlugin[storage])
        writer.set_compression(CompressionMode[compression], CompressionFormat.ZSTD)
        types, records = messages.known_types(), []
        with writer:
            for topic, columns in self.items():
                connection = writer.add_connection(topic, columns["type"], typestore=types)
                for row in np.flatnonzero((span[0] <= columns["time"]) & (columns["time"] < span[1])):
                    values = {key: column[row] for key, column in columns.items() if key != "type"}
                    now = start * 10**9 + round(values["time"] * 1e9)
                    stamp, received = (
                        round(values[k] * 1e9) if k in values else now for k in ("stamp", "received")
                    )
                    message = build(columns["type"], values | {"header.stamp": divmod(stamp, 10**9)})
                    records.append((now, connection, received, types.serialize_cdr(message, columns["type"])))
            for _, *record in sorted(records, key=lambda record: record[0]):
                writer.write(*record)
        return path


@cache
def without_proofs(certificate):
    """The certificate's text, less the proofs: the analysis never uses them, and they are slow to parse."""
    return Certificate(certificate.problem, replace(certificate.content, proofs={})).to_text()


@pytest.fixture(scope="session")
def flight(attitude_certificate):
    """30 s of a slew, under a constant disturbance of half the bound."""
    start = [0, 0, 0, 0.1, -0.05, 0.08]
    return simulate(attitude_certificate, start, duration=30, disturbance="constant", disturbance_scale=0.5)


@pytest.fixture
def record(tmp_path):
    return lambda certificate, flight: Recording(tmp_path, certificate, flight)


@pytest.fixture
def recording(record, attitude_certificate, flight):
    return record(attitude_certificate, flight)


@pytest.fixture
def judge(dmpc):
    """The JSON of `dmpc analyze`, having checked that the exit status agrees with it."""

    def run(bag, *options):
        status, out, err = dmpc("analyze", bag, "--json", *options)
        assert err == ""
        result = json.loads(out)
        assert status == (0 if result["verdict"] == "pass" else 1)
        return result

    return run


@pytest.fixture
def refusal(dmpc):
    """The one line with which `dmpc analyze` refuses its input."""

    def run(*arguments):
        status, out, err = dmpc("analyze", *arguments)
        assert (status, out, err.count("\n")) == (2, "", 1)
        return err

    return run
