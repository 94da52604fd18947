"""Kubernetes and Swarm, as the smoke test uses them. Every call names the context that the user gave."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from dvnfp_client.errors import RunFailed

_PATIENCE_S = 600  # a host may have to pull the image


def output_of(*command: object, folder: Path | None = None) -> str:
    words = list(map(str, command))
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RunFailed(f"{' '.join(words)} failed: {(done.stderr or done.stdout).strip()[-2000:]}")
    return done.stdout.strip()


def dvnfp(*arguments: object, folder: Path) -> str:
    return output_of(sys.executable, "-m", "dvnfp_client", *arguments, folder=folder)


def _await(what: str, condition: Callable[[], object]) -> None:
    give_up_s = time.monotonic() + _PATIENCE_S
    while not condition():
        if time.monotonic() > give_up_s:
            raise RunFailed(f"after {_PATIENCE_S} s, still waiting for {what}")
        time.sleep(1)


class Engine(Protocol):
    def deploy(self, folder: Path, image: str) -> None:
        """The paper's scenario, with the certificates in `folder`."""

    def nodes(self) -> dict[str, str]:
        """Where each container runs, by its daemon's name."""

    def in_client(self, *command: object) -> str: ...

    def restart(self, daemon: str) -> None: ...

    def remove(self) -> None: ...


class Kubernetes:
    """All is in a namespace of its own."""

    def __init__(self, context: str, name: str) -> None:
        self._context, self._name, self._has_namespace = context, name, False

    def deploy(self, folder: Path, image: str) -> None:
        dvnfp("kubernetes", "--image", image, "--tls", "certs", "--namespace", self._name, folder=folder)
        self._kubectl("create", "namespace", self._name)
        self._has_namespace = True
        self._kubectl("apply", "-f", folder / "kubernetes")
        self._await_rollout("client")

    def nodes(self) -> dict[str, str]:
        rows = self._kubectl(
            "get", "pods", "--no-headers", "-o", "custom-columns=:.metadata.name,:.spec.nodeName"
        )
        return {pod.split("-")[1]: node for pod, node in map(str.split, rows.splitlines())}

    def in_client(self, *command: object) -> str:
        return self._kubectl("exec", "dvnfp-client-0", "--", *command)

    def restart(self, daemon: str) -> None:
        self._kubectl("rollout", "restart", f"statefulset/dvnfp-{daemon}")
        self._await_rollout(daemon)

    def remove(self) -> None:
        if self._has_namespace:
            self._kubectl("delete", "namespace", self._name)

    def _await_rollout(self, member: str) -> None:
        self._kubectl("rollout", "status", f"statefulset/dvnfp-{member}", f"--timeout={_PATIENCE_S}s")

    def _kubectl(self, *arguments: object) -> str:
        return output_of("kubectl", f"--context={self._context}", f"--namespace={self._name}", *arguments)


class Swarm:
    """The context is a manager's, which gets the client's container."""

    def __init__(self, context: str, name: str, others: list[str]) -> None:
        """Volumes are local, so only the context of each other node can remove those that are there."""
        self._contexts, self._name, self._is_deployed = [context, *others], name, False
        self._ours = "--filter", f"label=com.docker.stack.namespace={name}"

    def deploy(self, folder: Path, image: str) -> None:
        hosts = [self._docker("info", "--format", "{{.Name}}", at=context) for context in self._contexts]
        dvnfp("swarm", "--image", image, "--tls", "certs", *(f"--node={h}" for h in hosts), folder=folder)
        self._is_deployed = True
        self._docker("stack", "deploy", "--resolve-image=never", "-c", folder / "stack.yaml", self._name)
        _await("the client's container", self._client)

    def nodes(self) -> dict[str, str]:
        running = "--filter", "desired-state=running", "--format", "{{.Name}} {{.Node}}"
        rows = map(str.split, self._docker("stack", "ps", *running, self._name).splitlines())
        return {task.removeprefix(f"{self._name}_").partition(".")[0]: node for task, node in rows}

    def in_client(self, *command: object) -> str:
        return self._docker("exec", self._client(), *command)

    def restart(self, daemon: str) -> None:
        self._docker(
            "service", "update", "--force", "--quiet", "--no-resolve-image", f"{self._name}_{daemon}"
        )

    def remove(self) -> None:
        if not self._is_deployed:
            return
        self._docker("stack", "rm", self._name)
        _await("the containers to go", lambda: not any(self._listed("container", "--all").values()))
        for context, volumes in self._listed("volume").items():
            if volumes:
                self._docker("volume", "rm", *volumes, at=context)

    def _listed(self, kind: str, *flags: str) -> dict[str, list[str]]:
        return {c: self._docker(kind, "ls", "-q", *flags, *self._ours, at=c).split() for c in self._contexts}

    def _client(self) -> str:
        return self._docker(
            "ps", "-q", "--filter", f"label=com.docker.swarm.service.name={self._name}_client"
        )

    def _docker(self, *arguments: object, at: str | None = None) -> str:
        return output_of("docker", f"--context={at or self._contexts[0]}", *arguments)
