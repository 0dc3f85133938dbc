"""The processes of a `jax.distributed` job, and what they tell one another.

Hosts of different makes round differently, so two that judged the same number could part ways, and wait for
each other for ever. Every piece of work therefore has one host, and the others take its word.
"""

import base64
import contextlib
import io
import json
import signal
import threading
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hetjax.core.errors import DataError, HetjaxError, ModelError, SolveError

_ERRORS = (DataError, ModelError, SolveError, HetjaxError, Exception)
_interrupted = threading.Event()


def count() -> int:
    """Return the number of processes in the job, which is 1 outside a cluster."""
    return jax.process_count() if jax.distributed.is_initialized() else 1


def rank() -> int:
    """Return the number of this process within the job, from 0."""
    return jax.process_index() if jax.distributed.is_initialized() else 0


def gathered(value: Any) -> list[Any]:
    """Return the `value` of every host, in order. Every host must call this.

    A value may be made of numbers, text, arrays, lists and dicts.
    """
    if count() == 1:
        return [value]
    messages = _exchanged({"value": value, "interrupted": _interrupted.is_set()})
    for host, message in enumerate(messages):
        if "error" in message:
            raise _known_to_all(_ERRORS[message["kind"]](f"on task {host}: {message['error']}"))
    if any(message["interrupted"] for message in messages):
        _interrupted.clear()
        raise KeyboardInterrupt
    return [message["value"] for message in messages]


def broadcast(host: int, value: Any) -> Any:
    """Return the `value` that one `host` has. Every host must call this."""
    return gathered(value if rank() == host else None)[host]


@contextlib.contextmanager
def together() -> Iterator[None]:
    """Run a block that every host leaves if one of them fails.

    Ctrl-C on one host stops them all at their next exchange.
    """
    if count() == 1:
        yield
        return
    with _deferring_interrupts():
        try:
            # The first exchange makes the connections, and must not wait long for a host that is compiling.
            gathered(None)
            yield
            gathered(None)
        except Exception as error:
            if not hasattr(error, "known_to_all"):
                kind = [isinstance(error, kind) for kind in _ERRORS].index(True)
                _exchanged({"error": str(_known_to_all(error)), "kind": kind})
            raise


def _known_to_all(error: Exception) -> Exception:
    vars(error)["known_to_all"] = True
    return error


@contextlib.contextmanager
def _deferring_interrupts() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, lambda *_: _interrupted.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _exchanged(message: dict[str, Any]) -> list[dict[str, Any]]:
    """Send `message` to every host, and return the messages of all."""
    text = json.dumps(message, default=_encoded).encode()
    try:
        # Lengths that are powers of two need few programs.
        length = 1 << int(_from_all(np.array(len(text))).max()).bit_length()
        texts = _from_all(np.frombuffer(text.ljust(length), np.uint8))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        raise _known_to_all(HetjaxError(f"lost touch with another task of the job: {error}")) from None
    return [json.loads(text.tobytes(), object_hook=_decoded) for text in texts]


def _from_all(array: np.ndarray) -> np.ndarray:
    """Return the `array` of every host, stacked.

    JAX's `process_allgather` needs the same number of devices on each host, so this uses one device of each.
    """
    mesh = Mesh(np.array([jax.local_devices(host)[0] for host in range(count())]), ("hosts",))
    parts = jax.make_array_from_process_local_data(NamedSharding(mesh, PartitionSpec("hosts")), array[None])
    return np.asarray(jax.jit(_identity, out_shardings=NamedSharding(mesh, PartitionSpec()))(parts))


def _identity(array: jax.Array) -> jax.Array:
    return array


def _encoded(array: Any) -> Any:
    if isinstance(array, np.generic):
        return array.item()
    np.save(stream := io.BytesIO(), np.asarray(array), allow_pickle=False)
    return {"\0npy": base64.b64encode(stream.getvalue()).decode()}


def _decoded(node: dict[str, Any]) -> Any:
    return np.load(io.BytesIO(base64.b64decode(node["\0npy"]))) if "\0npy" in node else node
