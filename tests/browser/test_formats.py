"""Parsers that are not ours accept what the service says about itself."""

import pytest
from openapi_spec_validator import OpenAPIV31SpecValidator
from prometheus_client.parser import text_string_to_metric_families
from running import serving


@pytest.mark.parametrize("token", [None, "secret"])
def test_the_document_is_valid_openapi_3_1(program, tmp_path, token):
    with serving(program, tmp_path, token) as service:
        document = service.json("/openapi.json")
    assert list(OpenAPIV31SpecValidator(document).iter_errors()) == []
    assert "/call/echo" in document["paths"]
    assert ("security" in document) == (token is not None)


def test_so_is_one_with_every_type_and_with_failures(types_program, tmp_path):
    with serving(types_program, tmp_path) as service:
        assert list(OpenAPIV31SpecValidator(service.json("/openapi.json")).iter_errors()) == []


def test_the_metrics_are_prometheus_text(service):
    service.json("/call/here'", {})
    families = {family.name: family for family in text_string_to_metric_families(service.text("/metrics"))}
    counted = [(sample.labels, sample.value) for sample in families["kdb_calls"].samples if sample.value]
    assert counted == [({"procedure": "here'", "outcome": "ok"}, 1)]
    assert families["kdb_call_duration_seconds"].type == "histogram"
