from tests.service.agents import EVERYTHING, Console, agent, service_file, until
from tests.support.broker import Broker
from tests.support.command import quick_tables


def test_each_job_of_an_agent_leaves_a_page(tmp_path):
    with Broker(tmp_path / "broker") as broker, Console(broker.port) as console:
        service = service_file(tmp_path, broker.url, [(quick_tables(name="rig"), EVERYTHING)], workers=1)
        with agent(service, "--emulate"):
            console.wait_online()
            proposed = console.ask("rig", "1", "tune")["run"]
            applied = console.ask("rig", "2", "apply", run=proposed)["run"]
            undone = console.ask("rig", "3", "rollback")["run"]
            pages = [tmp_path / "home" / "runs" / run / "report.html" for run in (proposed, applied, undone)]
            until(lambda: all(page.exists() for page in pages))
    verdicts = ("New gains proposed", "New gains applied", "Earlier gains restored")
    for page, verdict, column in zip(pages, verdicts, ("Proposed", "New", "Restored"), strict=True):
        text = page.read_text("utf-8")
        assert verdict in text
        assert "report lacks" not in text
        assert f">{column}</th>" in text
