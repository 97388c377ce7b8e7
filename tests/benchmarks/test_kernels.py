"""The kernel benchmark reaches into the analysis, so importing it is not proof that it runs."""

from benchmarks import kernels


def test_each_kernel_agrees_with_its_plain_version(monkeypatch, capsys):
    monkeypatch.setattr(kernels.timeit, "timeit", lambda *_, **__: 1.0)
    kernels.main()
    verdicts = [line.split()[-1] for line in capsys.readouterr().out.splitlines() if "difference" in line]
    assert verdicts == ["ok", "ok"]
