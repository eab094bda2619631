"""The Prometheus metrics, with their types and labels."""

from prometheus_client.parser import text_string_to_metric_families


def facts(site):
    for family in text_string_to_metric_families(site.browser().request("/metrics").text):
        for sample in family.samples:
            yield sample.name, family.type
            yield from ((sample.name, f"{label}={value}") for label, value in sample.labels.items())
