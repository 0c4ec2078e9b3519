"""The real engine, with its libraries loaded once for all the tests. Each run is a fork that takes over the caller's
input, output and folder: `serve SOCKET` waits for runs, and `call SOCKET` is one."""

import os
import signal
import socket
import sys

_LIBRARIES = ("scipy.optimize", "scipy.interpolate", "scipy.fft", "matplotlib.figure", "jinja2")


def serve(address):
    import gc
    import importlib

    import geokrige_gis as gk
    from geokrige_gis.cli import bridge

    for name in gk.__all__:
        getattr(gk, name)
    for name in _LIBRARIES:
        importlib.import_module(name)
    gc.freeze()
    signal.signal(signal.SIGCHLD, lambda *_: os.wait())
    with socket.create_server(address, family=socket.AF_UNIX) as server:
        print("ready", flush=True)
        while True:
            with server.accept()[0] as caller:
                folder, streams, *_ = socket.recv_fds(caller, 4096, 3)
                if os.fork() == 0:
                    _become(bridge.main, folder, streams, caller)
                for each in streams:
                    os.close(each)


def _become(main, folder, streams, caller):
    import traceback

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.chdir(folder)
    for number, each in enumerate(streams):
        os.dup2(each, number)
    try:
        caller.send(bytes([main()]))
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def call(address):
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        socket.send_fds(server, [os.getcwdb()], [0, 1, 2])
        sys.exit((server.recv(1) or b"\1")[0])


if __name__ == "__main__":
    {"serve": serve, "call": call}[sys.argv[1]](sys.argv[2])
