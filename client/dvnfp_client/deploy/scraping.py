"""A Prometheus configuration that scrapes a constellation's daemons."""

from collections.abc import Mapping

from dvnfp.formats.names import CLOUD
from dvnfp_client.deploy.go_yaml import format_documents

SCRAPE_FILE = "prometheus.yml"


def scrape_configuration(addresses: Mapping[str, str]) -> str:
    """The YAML for scraping these daemons. Each satellite's series get its id as the label `satellite`."""
    targets = [
        {"targets": [address]} | ({} if daemon == CLOUD else {"labels": {"satellite": daemon}})
        for daemon, address in addresses.items()
    ]
    job = {"job_name": "dvnfp", "scrape_interval": "5s", "static_configs": targets}
    return format_documents("", {"scrape_configs": [job]}).decode()
