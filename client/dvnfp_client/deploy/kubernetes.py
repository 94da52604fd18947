"""Kubernetes manifests for a scenario."""

import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dvnfp import InputError
from dvnfp.formats.cluster_file import Member
from dvnfp.formats.names import CLIENT, CLOUD
from dvnfp_client.deploy.bundle import PARTS_MOUNT, after_unpacking, fingerprint, pack
from dvnfp_client.deploy.deployment import (
    DASHBOARD_PORT,
    FILES_MOUNT,
    METRICS_PORT,
    PORT,
    RUNS_MOUNT,
    STORE_MOUNT,
    TLS_MOUNT,
    TRAFFIC_COMMAND,
    USER_ID,
    Deployment,
    literal,
    role_flag,
    with_reports_at,
)
from dvnfp_client.deploy.go_yaml import format_documents
from dvnfp_client.deploy.output import Output, header_of
from dvnfp_proto.tls import AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE

FOLDER = "kubernetes"
JOB_FILE = f"{FOLDER}/jobs/traffic.yaml"  # out of the way of `kubectl apply -f FOLDER`

_HEADER = header_of("kubernetes")
_MAIN_FILE = f"{FOLDER}/workloads.yaml"
_SECRETS_FILE = f"{FOLDER}/secrets.yaml"
_LONGEST_SET_NAME = 52  # a label has 63 characters, and a StatefulSet's revision adds 11 to its name
_HOST = "kubernetes.io/hostname"
_DNS_LABEL = r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?"

Manifest = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Target:
    """What the user chooses on the cluster's side."""

    image: str
    name: str
    namespace: str | None
    storage_class: str | None
    pull_secret: str | None

    def __post_init__(self) -> None:
        dotted = rf"{_DNS_LABEL}(\.{_DNS_LABEL})*"
        for flag, text, pattern in (
            ("--name", self.name, f"(?=[a-z]){_DNS_LABEL}"),
            ("--namespace", self.namespace, _DNS_LABEL),
            ("--storage-class", self.storage_class, dotted),
            ("--pull-secret", self.pull_secret, dotted),
        ):
            if text is not None and not re.fullmatch(pattern, text):
                raise InputError(f"{flag} should be a Kubernetes name, like my-sky-2, not {text!r}")


def kubernetes_files(deployment: Deployment, target: Target) -> Output:
    manifests = _Manifests(deployment, target)
    workloads = [manifest for daemon in deployment.names for manifest in manifests.daemon(daemon)]
    # kubectl applies a folder in the order of its names, so what a pod needs is there before it.
    documents = {
        f"{FOLDER}/files.yaml": manifests.config_maps(),
        f"{FOLDER}/network.yaml": [manifests.network_policy()],
        _SECRETS_FILE: manifests.secrets(),
        f"{FOLDER}/volumes.yaml": manifests.claims(),
        _MAIN_FILE: workloads + manifests.client(),
        JOB_FILE: [manifests.traffic_job()],
    }
    files = {path: format_documents(_HEADER, *each) for path, each in documents.items() if each}
    return Output(_HEADER, _MAIN_FILE, files, optional=[_SECRETS_FILE], private=_SECRETS_FILE)


class _Manifests:
    """Makes the manifests of one deployment. A `member` is a daemon's plain name, or the client's."""

    def __init__(self, deployment: Deployment, target: Target) -> None:
        self._deployment = deployment
        self._target = target
        self._labels = {"app.kubernetes.io/name": "dvnfp", "app.kubernetes.io/instance": target.name}
        longest = self._named(max(CLIENT, *deployment.names.values(), key=len))
        if len(longest) > _LONGEST_SET_NAME:
            raise InputError(
                f"--name: {longest} is over {_LONGEST_SET_NAME} characters; choose a shorter one"
            )
        members = {d: Member(address=f"{self._named(m)}:{PORT}") for d, m in deployment.names.items()}
        self._parts = pack(deployment.mounted_files(members, _HEADER))

    def config_maps(self) -> list[Manifest]:
        return [
            self._object("v1", "ConfigMap", part, immutable=True, binaryData=_encoded({part: content}))
            for part, content in self._parts.items()
        ]

    def secrets(self) -> list[Manifest]:
        secrets = []
        for member, held in self._deployment.identities.items():
            files = {AUTHORITY_FILE: held.authority, CERTIFICATE_FILE: held.certificate, KEY_FILE: held.key}
            secrets.append(
                self._object("v1", "Secret", self._secret(member), immutable=True, data=_encoded(files))
            )
        return secrets

    def claims(self) -> list[Manifest]:
        """A volume claim for each satellite's store, and one for the runs.

        They are not templates: a second replica would get a store of its own, and miss the lock on the
        first's.
        """
        spec = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}
        named_class = {"storageClassName": self._target.storage_class} if self._target.storage_class else {}
        stores = [f"{member}-store" for daemon, member in self._deployment.names.items() if daemon != CLOUD]
        return [
            self._object("v1", "PersistentVolumeClaim", claim, spec=spec | named_class)
            for claim in (*stores, "runs")
        ]

    def network_policy(self) -> Manifest:
        """A policy that lets only this deployment's pods reach the daemons' gRPC port.

        Without it and without TLS, any pod of the cluster could pose as a neighbour.
        """
        ours = {"matchLabels": self._labels}
        tcp = {"protocol": "TCP"}  # the default, but without it each `kubectl apply` reports a change
        rules: list[Manifest] = [{"from": [{"podSelector": ours}], "ports": [tcp | {"port": PORT}]}]
        if not self._deployment.has_tls:
            rules.append({"ports": [tcp | {"port": METRICS_PORT}]})
        spec = {"podSelector": ours, "policyTypes": ["Ingress"], "ingress": rules}
        return self._object("networking.k8s.io/v1", "NetworkPolicy", "members-only", spec=spec)

    def daemon(self, daemon: str) -> list[Manifest]:
        deployment, member = self._deployment, self._deployment.names[daemon]
        claims = {} if daemon == CLOUD else {f"{member}-store": STORE_MOUNT}
        command = [*deployment.daemon_command, role_flag(daemon)]
        pod = self._pod(member, command, deployment.daemon_environment, claims)
        container, grpc_port = pod["spec"]["containers"][0], {"name": "grpc", "port": PORT}
        container["ports"] = [{"name": "grpc", "containerPort": PORT}]
        container |= self._probes(daemon)
        if not deployment.has_tls:
            container["ports"].append({"name": "metrics", "containerPort": METRICS_PORT})
            scraping = {"prometheus.io/scrape": "true", "prometheus.io/port": str(METRICS_PORT)}
            pod["metadata"]["annotations"] = scraping
        spread = {"maxSkew": 1, "topologyKey": _HOST, "whenUnsatisfiable": "ScheduleAnyway"}
        pod["spec"]["topologySpreadConstraints"] = [spread | {"labelSelector": {"matchLabels": self._labels}}]
        # Not headless: a pod's address changes, and DNS would give the old one for longer than a lease.
        # A daemon is ready only once its neighbours have reached it, so they must be able to before.
        return self._workload(member, pod, {"ports": [grpc_port], "publishNotReadyAddresses": True})

    def client(self) -> list[Manifest]:
        """The client's workload, which serves the dashboard and stays up for `kubectl exec` and `cp`.

        The page is on loopback, which `port-forward` reaches.
        """
        command = ["dvnfp", "dashboard", f"--port={DASHBOARD_PORT}", "--wait"]
        pod = self._pod(CLIENT, command, with_reports_at(DASHBOARD_PORT), {"runs": RUNS_MOUNT})
        return self._workload(CLIENT, pod, {"clusterIP": "None"})

    def traffic_job(self) -> Manifest:
        pod = self._pod(CLIENT, TRAFFIC_COMMAND, with_reports_at(DASHBOARD_PORT), {"runs": RUNS_MOUNT})
        pod["metadata"]["labels"] = self._labels_of("traffic_job")  # no member has an underscore
        # They share a volume that only one node can mount.
        beside_client = {"labelSelector": {"matchLabels": self._labels_of(CLIENT)}, "topologyKey": _HOST}
        affinity = {"podAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [beside_client]}}
        pod["spec"] |= {"restartPolicy": "Never", "affinity": affinity}
        # A second try would meet the placements of the first.
        job = self._object("batch/v1", "Job", "traffic-", spec={"backoffLimit": 0, "template": pod})
        job["metadata"]["generateName"] = job["metadata"].pop("name")
        return job

    def _probes(self, daemon: str) -> Manifest:
        # Kubernetes' own gRPC probe cannot show a certificate.
        own_probe = {"exec": {"command": list(map(literal, self._deployment.probe_command(daemon)))}}
        ready = own_probe if self._deployment.has_tls else {"grpc": {"port": PORT}}
        # Health says "not serving" while a daemon waits out a lease, and a restart would begin that again.
        listening = {"tcpSocket": {"port": PORT}, "periodSeconds": 10, "timeoutSeconds": 5}
        return {
            "readinessProbe": ready | {"periodSeconds": 10, "timeoutSeconds": 10},
            "startupProbe": listening | {"periodSeconds": 2, "failureThreshold": 300},
            "livenessProbe": listening | {"failureThreshold": 12},  # outlasts the dashboard's kill
        }

    def _workload(self, member: str, pod: Manifest, service: Manifest) -> list[Manifest]:
        """A Service and a StatefulSet for one pod.

        Unlike a Deployment, a StatefulSet starts no successor until its pod is known to be gone.
        """
        labels = self._labels_of(member)
        spec = {
            "replicas": 1,
            "serviceName": self._named(member),
            "podManagementPolicy": "Parallel",  # or a pod that never became ready would hold up its mend
            "selector": {"matchLabels": labels},
            "template": pod,
        }
        first_pod = {"statefulset.kubernetes.io/pod-name": f"{self._named(member)}-0"}
        return [
            self._object("v1", "Service", member, spec={"selector": labels | first_pod} | service),
            self._object("apps/v1", "StatefulSet", member, spec=spec),
        ]

    def _pod(
        self, member: str, command: Sequence[str], environment: Mapping[str, str], claims: Mapping[str, str]
    ) -> Manifest:
        parts = [{"configMap": {"name": self._named(part)}} for part in self._parts]
        volumes: list[tuple[str, str, Manifest]] = [
            ("parts", PARTS_MOUNT, {"projected": {"sources": parts}}),
            ("files", FILES_MOUNT, {"emptyDir": {}}),
            ("tmp", "/tmp", {"emptyDir": {}}),
        ]
        for claim, mount in claims.items():
            volumes.append((claim, mount, {"persistentVolumeClaim": {"claimName": self._named(claim)}}))
        if self._deployment.has_tls:
            # The files are root's, so the daemon reads them through `fsGroup`.
            secret = {"secretName": self._named(self._secret(member)), "defaultMode": 0o440}
            volumes.append(("tls", TLS_MOUNT, {"secret": secret}))
        container = {
            "name": "dvnfp",
            "image": self._target.image,
            "command": after_unpacking(command),
            # No limit: a daemon that is throttled misses its heartbeats.
            "resources": {"requests": {"cpu": "100m", "memory": "128Mi"}},
            "securityContext": {
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]},
            },
            "volumeMounts": [{"name": name, "mountPath": mount} for name, mount, _ in volumes],
        }
        if environment:
            container["env"] = [{"name": name, "value": literal(text)} for name, text in environment.items()]
        spec = {
            "automountServiceAccountToken": False,
            "enableServiceLinks": False,  # or each satellite adds variables to every pod
            "securityContext": {
                "runAsNonRoot": True,
                **dict.fromkeys(("runAsUser", "runAsGroup", "fsGroup"), USER_ID),
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "containers": [container],
            "volumes": [{"name": name} | source for name, _, source in volumes],
        }
        if self._target.pull_secret:
            spec["imagePullSecrets"] = [{"name": self._target.pull_secret}]
        return {"metadata": {"labels": self._labels_of(member)}, "spec": spec}

    def _object(self, version: str, kind: str, name: str, **fields: object) -> Manifest:
        namespace = {"namespace": self._target.namespace} if self._target.namespace else {}
        metadata = {"name": self._named(name), **namespace, "labels": self._labels}
        return {"apiVersion": version, "kind": kind, "metadata": metadata, **fields}

    def _named(self, name: str) -> str:
        return f"{self._target.name}-{name}"

    def _labels_of(self, member: str) -> dict[str, str]:
        return self._labels | {"app.kubernetes.io/component": member}

    def _secret(self, member: str) -> str:
        """The name of a member's Secret, which changes with its certificate.

        A daemon reads its certificate once, so a new one needs a new name, which replaces the pod.
        """
        identity = self._deployment.identities[member]
        return f"{member}-tls-{fingerprint(identity.authority + identity.certificate)}"


def _encoded(files: Mapping[str, bytes]) -> dict[str, str]:
    return {name: b64encode(content).decode() for name, content in files.items()}
