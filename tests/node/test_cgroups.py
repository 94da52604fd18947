"""Finding where cgroups may be made, in a made-up /proc and a made-up hierarchy."""

import pytest

from dvnfp_node.vnfs.cgroups import Hierarchy, find_hierarchy

LAUNCHER, DAEMON, SHELL = 10, 11, 5


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def unified(tmp_path, *, own="/user/scope", controllers="cpu io memory", members=(LAUNCHER, DAEMON)):
    parents = {DAEMON: LAUNCHER, LAUNCHER: SHELL, SHELL: 0}
    files = {f"proc/{pid}/stat": f"{pid} (a) b) S {parent} 1" for pid, parent in parents.items()}
    write(
        tmp_path,
        files
        | {
            "proc/self/cgroup": f"0::{own}\n",
            "proc/self/mountinfo": rf"30 1 0:26 /user {tmp_path}/c\040g rw shared:4 - cgroup2 cgroup2 rw",
            "c g/scope/cgroup.controllers": controllers,
            "c g/scope/cgroup.subtree_control": "",
            "c g/scope/cgroup.procs": "\n".join(map(str, members)),
        },
    )
    return tmp_path / "c g/scope"


@pytest.mark.parametrize("own", ["/user/scope", "/user/scope/dvnfp-daemons"])
def test_under_v2_the_launchers_processes_step_down_so_that_its_cgroup_can_be_shared_out(tmp_path, own):
    scope = unified(tmp_path, own=own)
    assert find_hierarchy(LAUNCHER, tmp_path / "proc") == Hierarchy(2, scope, scope)
    assert (scope / "cgroup.subtree_control").read_text() == "+cpu +memory"
    assert (scope / "dvnfp-daemons/cgroup.procs").read_text() == str(DAEMON)


@pytest.mark.parametrize(
    "obstacle", [{"members": (SHELL, LAUNCHER)}, {"controllers": "memory"}, {"own": "/elsewhere"}]
)
def test_a_cgroup_that_is_not_ours_alone_or_lacks_a_controller_is_left_as_it_is(tmp_path, obstacle):
    scope = unified(tmp_path, **obstacle)
    assert find_hierarchy(LAUNCHER, tmp_path / "proc") is None
    assert ((scope / "cgroup.subtree_control").read_text(), len(list(scope.iterdir()))) == ("", 3)


def test_under_v1_each_controller_has_its_own_folder(tmp_path):
    mounts = f"1 0 0:1 / {tmp_path}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
    mounts += f"2 0 0:2 / {tmp_path}/m rw - cgroup none rw,memory\n"
    own = "2:memory:/job\n1:cpu,cpuacct:/\n0::/\n"
    write(
        tmp_path, {"proc/self/cgroup": own, "proc/self/mountinfo": mounts, "cpu/tasks": "", "m/job/tasks": ""}
    )
    assert find_hierarchy(DAEMON, tmp_path / "proc") == Hierarchy(1, tmp_path / "cpu", tmp_path / "m/job")
    assert find_hierarchy(DAEMON, tmp_path / "no proc") is None


@pytest.mark.parametrize(
    ("cores", "most"), [(2, "200000 100000"), (0.005, "1000 200000"), (0, "1000 1000000")]
)
def test_a_share_of_a_core_is_within_what_the_kernel_takes(tmp_path, cores, most):
    ((_, memory, cpu),) = Hierarchy(2, tmp_path, tmp_path).limiting("vnf", cores, 10**7)
    assert (memory["memory.max"], cpu) == ("10000000", {"cpu.max": most})
