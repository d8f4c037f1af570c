import re

import pytest

import spinlab as sl
from spinlab.core import resources

V1 = (
    "4:cpu,memory:/job/step",
    "cgroup",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    "total_",
)
V2 = ("0::/job/step", "cgroup2", "memory.max", "memory.current", "")


@pytest.mark.parametrize("root", ["/", "/job"], ids=["on a node", "in a container"])
@pytest.mark.parametrize(("member", "kind", "limit", "usage", "prefix"), [V1, V2])
def test_the_tightest_cgroup_counts_with_its_usage(
    tmp_path, root, member, kind, limit, usage, prefix
):
    job = tmp_path / "mount" / ("job" if root == "/" else "")
    for folder, cap, used in ((job, 4000, 3000), (job / "step", 9000, 500)):
        folder.mkdir(parents=True)
        (folder / limit).write_text(f"{cap}\n")
        (folder / usage).write_text(f"{used}\n")
        (folder / "memory.stat").write_text(f"anon 7\n{prefix}inactive_file 200\n")
    (tmp_path / "cgroup").write_text(f"5:pids:/other\n{member}\n")
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 {root} {tmp_path}/mount rw - {kind} none rw\n")
    assert list(resources.free_in_cgroups(tmp_path)) == [8700, 1200]
    (job / limit).write_text("max\n")
    assert list(resources.free_in_cgroups(tmp_path)) == [8700]


@pytest.mark.parametrize(("species", "weight"), [("Na23", 1), ("Na23 F=2", 10 / 3)])
def test_every_refusal_quotes_the_same_estimate(monkeypatch, species, weight):
    monkeypatch.setattr(resources, "free_memory", lambda: 2e8)
    for count, method in ((200, "auto"), (90, "auto"), (90, "flow")):
        with pytest.raises(ValueError, match="would fit") as refusal:
            sl.Condensate(species=species, dim=3, half_width=8, intervals=count).solve(method)
        quoted = float(re.search(r"about ([\d.]+) GB", str(refusal.value))[1])
        assert quoted == round(count**3 * resources.SOLVE_BYTES * weight / 1e9, 1)
