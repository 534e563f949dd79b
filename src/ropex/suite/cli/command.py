"""The `ropex` command."""

import contextlib
import gc
import os
import re
import signal
import sys

from ropex.suite import secrets, terminal

# Replications and sweeps use the cores. Threads inside BLAS would fight them, and change the rounding.
_BLAS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# Hydra prints this before it raises a job's error, which is worded here in one line.
_HYDRAS_LINE = re.compile(r"Error executing job with overrides: .*\r?\n")
_UNTRACKED = {"tracking=none", "--help", "-h", "--hydra-help", "--cfg", "-c", "--info", "-i", "--version"}


def main() -> None:
    for name in _BLAS:
        os.environ.setdefault(name, "1")
    gc.set_threshold(50_000)  # At the default, looking for garbage among new modules takes a tenth of the start.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with_traceback = os.environ.get("HYDRA_FULL_ERROR") == "1"
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Makes Hydra raise, so that errors are worded here.
    arguments = sys.argv[1:]
    try:
        code = _run(arguments)
    except KeyboardInterrupt:
        again = "The same command" + " with resume=true" * (arguments[:1] != ["study"])
        terminal.fail(f"interrupted. {again} continues from here")
        code = 130
    except BrokenPipeError:  # Whatever read the output has left, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 141
    except Exception as error:
        if with_traceback:
            raise
        from ropex.suite.cli.explain import explain

        terminal.fail(explain(error))
        code = 1
    gc.freeze()  # Spares the exit a walk over all the objects of MLflow and Numba.
    sys.exit(code)


def _run(arguments: list[str]) -> int:
    if arguments[:1] == ["upload"]:
        from ropex.suite.tracking.upload import upload

        return upload(arguments[1:])
    if arguments[:1] == ["compare"]:
        from ropex.suite.comparison.command import compare

        return compare(arguments[1:])
    if arguments[:1] == ["ui"]:
        from ropex.suite.tracking.ui import ui

        return ui(arguments[1:])
    if arguments[:1] == ["init"]:
        from ropex.suite.studies.project import init

        return init(arguments[1:])
    from ropex.suite.tracking import second_process

    if not _UNTRACKED.intersection(
        argument.partition("=")[0] if argument.startswith("-") else argument for argument in arguments
    ):
        second_process.start()
    try:
        _run_hydra(arguments)
    finally:
        second_process.finish()
    return 0


def _run_hydra(arguments: list[str]) -> None:
    import hydra

    from ropex.suite.cli.arguments import for_hydra, spell_out_help
    from ropex.suite.cli.task import task
    from ropex.suite.config.schema import CONF, register_for_command
    from ropex.suite.sweeps.foreign import Refusal

    register_for_command()
    spell_out_help()
    if arguments[:1] == ["study"]:
        from ropex.suite.studies.arguments import for_study

        sys.argv[1:] = for_study(arguments[1:])
    else:
        sys.argv[1:] = for_hydra(arguments)
    output = terminal.Filtered(sys.stdout, secrets.mask_uris)  # --cfg, --help and --info print the config.
    errors = terminal.Filtered(sys.stderr, lambda text: _HYDRAS_LINE.sub("", secrets.mask_uris(text)))
    try:
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
            hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")(task)()
        return
    except Refusal as refusal:
        error = refusal.__cause__
    assert error is not None
    raise error
