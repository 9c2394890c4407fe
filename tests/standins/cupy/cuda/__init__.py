"""Two cards. STANDIN_CARD_BYTES sizes them, and a process with STANDIN_NO_CARD has none."""

import os
import threading

used, peak, limit = [0, 0], [0, 0], [int(float(os.environ.get("STANDIN_CARD_BYTES", "1e9")))] * 2
contexts = set()  # the cards that this process has touched
_thread = threading.local()


class OutOfMemoryError(MemoryError):
    pass


class Device:
    cublas_handle = 0

    def __init__(self, device=None):
        if os.environ.get("STANDIN_NO_CARD") == str(os.getpid()):
            raise RuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
        self.id = (
            getattr(_thread, "current", 0) if device is None else getattr(device, "id", device)
        )
        contexts.add(self.id)

    def __enter__(self):
        self._before, _thread.current = Device().id, self.id
        return self

    def __exit__(self, *error):
        _thread.current = self._before

    def use(self):
        _thread.current = self.id

    def synchronize(self):
        pass

    def __eq__(self, other):
        return isinstance(other, Device) and self.id == other.id

    @property
    def mem_info(self):
        return limit[self.id] - used[self.id], limit[self.id]

    @property
    def pci_bus_id(self):
        visible = os.environ.get("CUDA_VISIBLE_DEVICES", "0,1").split(",")
        return f"0000:0{visible[self.id]}:00.0"

    def _allocate(self, nbytes):
        """Returns what frees it."""
        if used[self.id] + nbytes > limit[self.id]:
            raise OutOfMemoryError(f"Out of memory allocating {nbytes:,} bytes")
        used[self.id] += nbytes
        peak[self.id] = max(peak[self.id], used[self.id])
        return lambda: used.__setitem__(self.id, used[self.id] - nbytes)


class Stream:
    """All work is done at once, so there is nothing to wait for."""

    def __init__(self, null=False, non_blocking=False):
        pass

    def record(self, event=None):
        return object()

    def wait_event(self, event):
        pass

    def synchronize(self):
        pass


def get_current_stream(device_id=-1):
    return Stream(null=True)


class MemoryPool:
    def free_bytes(self):
        return 0

    def free_all_blocks(self):
        pass


class runtime:
    CUDARuntimeError = RuntimeError
    getDeviceCount = staticmethod(lambda: 2)
