import pytest
from playwright.sync_api import expect
from running import ROOT, build, chromium, serving

# Only keeps a failure from hanging.
PATIENCE_MS = 120_000
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="session")
def program(tmp_path_factory):
    return build(ROOT / "tests/tests/product/service/service.kdb", tmp_path_factory.mktemp("program"))


@pytest.fixture
def service(program, tmp_path):
    with serving(program, tmp_path / "data") as service:
        yield service


@pytest.fixture(scope="session")
def types_program(tmp_path_factory):
    return build(ROOT / "tests/tests/product/service/types.kdb", tmp_path_factory.mktemp("types"))


@pytest.fixture(scope="session")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    """A page that must throw nothing, break no security policy, and ask nothing of another origin."""
    context = browser.new_context()
    context.set_default_timeout(PATIENCE_MS)
    page, errors, origins = context.new_page(), [], set()
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: "Failed to load resource" in line.text or errors.append(line.text))
    page.on("request", lambda request: origins.add(request.url.split("/")[2]))
    yield page
    context.close()
    assert errors == []
    assert len(origins) == 1
