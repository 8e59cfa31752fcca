"""TAO's and KSP's options mean the same for every method."""

import re
import sys
import textwrap

from support import ROOT, run

METHODS = [
    *(("rays", "gauss-newton", prior) for prior in ("tv", "bayesian", "dictionary", "lowpass")),
    ("rays", "nlcg", "wavelet"),
    *(("waves", method, "tv") for method in ("fwi", "dbim", "csi")),
    ("waves", "dbim", "l1"),
]


def test_every_method_is_monitored_limited_and_logged():
    code = f"""
        import usct_mpi
        from lumps import scan_of_lumps
        from usct_mpi.parallel.petsc import set_options
        from wave_scans import SMALL, ball_scan
        given = "tao_monitor", "ksp_converged_reason", "fista_tao_converged_reason", "log_view"
        set_options(dict.fromkeys(given, "") | {{"tao_max_it": "2", "ksp_type": "fgmres", "ksp_max_it": "7"}})
        for data, method, prior in {METHODS}:
            print("RUN", flush=True)
            scan, settings = (scan_of_lumps(count=16), {{}}) if data == "rays" else (ball_scan(), SMALL)
            image = usct_mpi.reconstruct(scan, method=method, prior=prior, **settings)
            print("ITERATIONS", len(image.history["cost"]), flush=True)
    """
    output = run(sys.executable, "-c", textwrap.dedent(code), env={"PYTHONPATH": str(ROOT / "tests")}).stdout
    for (data, method, prior), text in zip(METHODS, output.split("RUN")[1:], strict=True):
        levels = 1 if data == "rays" else 2
        assert re.findall(r"(\d+) TAO,", text) == ["0", "1", "2"] * levels, (method, prior)
        assert f"ITERATIONS {2 * levels}" in text
        assert ("Linear solve" in text) == (method not in ("nlcg", "fwi") and prior != "l1")
        assert ("fista_" in text) == (prior == "l1")
    for event in ("TaoSolve", "KSPGMRESOrthog", "ForwardModel", "Adjoint", "Curvature", "Prior"):
        assert re.search(rf"^{event} +[1-9]", output, re.MULTILINE), event
