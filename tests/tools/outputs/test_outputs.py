"""Each exporter, read back under its consumer's rule."""

import csv
import json
import re
import subprocess
from contextlib import closing
from http.client import HTTPConnection
from xml.etree import ElementTree

import numpy as np
import pytest

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import BandSelector, InputError
from sparsebeam.tools.outputs.server import KrakenServer
from sparsebeam.tools.outputs.station import Station
from sparsebeam.tools.outputs.tables import csv_writer
from support import SPARSEBEAM, mock

NAME = '=roof <b>A & "B", north'


def get(port, route):
    with closing(HTTPConnection("127.0.0.1", port, timeout=10)) as connection:
        connection.request("GET", route)
        reply = connection.getresponse()
        return reply.status, reply.getheader("Content-Type"), reply.read().decode()


@pytest.mark.parametrize(("azimuth_deg", "heading_deg", "compass_deg"), [(25, 100, 125), (-40, 10, 330)])
def test_every_exporter_gives_the_compass_bearing_and_keeps_the_name_as_text(
    azimuth_deg, heading_deg, compass_deg, tmp_path
):
    station = Station(NAME, 48.1, -11.5, heading_deg)
    with mock(azimuth_deg) as bench, closing(KrakenServer("0", station)) as server:
        host, port = server.server_address
        assert host == "127.0.0.1"
        assert ElementTree.fromstring(get(port, "/doa.xml")[2]).findtext("CONF") == "0"
        finder = DirectionFinder(bench)
        with csv_writer(tmp_path / "run.csv", station) as write:
            for result in finder.run(4):
                server.publish(finder, result)
                write(result)
        xml, keys = ElementTree.fromstring(get(port, "/doa.xml")[2]), json.loads(get(port, "/doa.json")[2])
        _, kind, line = get(port, "/DOA_value.html")
        shown_deg = float(get(port, "/")[2].split("azimuth")[1].split("°")[0])
        assert shown_deg == pytest.approx(azimuth_deg, abs=0.5)
        assert get(port, "/run.csv")[0] == 404

    fields, rows = (
        line.strip().split(","),
        list(csv.DictReader((tmp_path / "run.csv").read_text().splitlines())),
    )
    bearings_deg = [
        float(xml.findtext("LOCATION/HEADING")) + 360 - float(xml.findtext("DOA")),
        float(keys["gpsBearing"]) + 360 - float(keys["radioBearing"]),
        heading_deg + 360 - np.argmax([float(db) for db in keys["doaArray"].split(",")[:-1]]),
        float(fields[10]) + float(fields[1]),
        heading_deg + 360 - np.argmax([float(db) for db in fields[17:]]),
        *(float(row["compass_deg"]) for row in rows),
    ]
    assert np.mod(bearings_deg, 360) == pytest.approx(compass_deg, abs=0.3)
    assert {row["kind"] for row in rows} == {"detection", "track"}
    assert (len(fields), min(map(float, fields[17:])), kind) == (377, 0, "text/plain; charset=utf-8")
    assert (float(fields[4]), float(xml.findtext("FREQUENCY"))) == (10.4e9, 10400)
    assert int(xml.findtext("CONF")) > 1000
    assert xml.findtext("STATION_ID") == keys["station_id"] == NAME
    assert rows[0]["station"] == f"'{NAME}"
    assert fields[7].startswith(" '=roof <b>A & ")


@pytest.mark.parametrize(("offset_hz", "reported_mhz"), [(None, "10400.2"), (206.25e3, "10400.20625")])
def test_two_stations_report_one_frequency_for_one_signal(offset_hz, reported_mhz):
    signal = {"azimuth_deg": 20, "offset_hz": 200e3, "bandwidth_hz": 100e3}
    for seed in (1, 2):
        with mock(signal, seed=seed) as bench, closing(KrakenServer("0", Station())) as server:
            finder = DirectionFinder(bench, band=BandSelector(offset_hz=offset_hz))
            for result in finder.run(2):
                server.publish(finder, result)
                assert ElementTree.fromstring(server.report.xml()).findtext("FREQUENCY") == reported_mhz


def test_stations_that_hear_different_signals_loudest_do_not_pass_them_off_as_one():
    for levels_db, strongest_mhz in (((15, 5), "434.045"), ((5, 15), "433.47")):
        signals = [
            {"azimuth_deg": azimuth_deg, "offset_hz": offset_hz, "bandwidth_hz": 12e3, "snr_db": snr_db}
            for azimuth_deg, offset_hz, snr_db in zip((30, 250), (126e3, -449e3), levels_db, strict=True)
        ]
        with mock(*signals, preset="kraken") as bench, closing(KrakenServer("0", Station(), 25e3)) as server:
            finder = DirectionFinder(bench)
            server.publish(finder, next(finder.run(1)))
        assert ElementTree.fromstring(server.report.xml()).findtext("FREQUENCY") == strongest_mhz
        assert json.loads(server.report.json())["freq"] == round(1e6 * float(strongest_mhz))
        lines = [line.split(",") for line in server.report.csv().splitlines()]
        assert {int(fields[4]): round(float(fields[1]), -1) for fields in lines} == {
            434_045_000: 30,
            433_470_000: 250,
        }


def test_track_serves_and_writes_while_it_runs(tmp_path):
    options = ["--emitter", "25", "--serve", "0", "--heading", "90", "--csv", tmp_path / "run.csv", "--json"]
    with subprocess.Popen(
        [*SPARSEBEAM, "track", "mock:phaser", *options], stdout=-1, stderr=-1, text=True
    ) as run:
        try:
            port = int(re.search(r"127\.0\.0\.1:(\d+)", run.stderr.readline())[1])
            assert json.loads(run.stdout.readline())["frame"] == 0
            assert float(json.loads(get(port, "/doa.json")[2])["radioBearing"]) == pytest.approx(335, abs=0.5)
            assert len((tmp_path / "run.csv").read_text().splitlines()) > 1
        finally:
            run.terminate()
            run.communicate()


def test_mistakes_are_named(tmp_path):
    with pytest.raises(InputError, match="latitude"):
        Station(latitude_deg=148)
    with pytest.raises(InputError, match="control characters"):
        Station("two\nlines")
    with pytest.raises(InputError, match="PORT or HOST:PORT"):
        KrakenServer("kraken", Station())
    (tmp_path / "run.csv").write_text("precious")
    with pytest.raises(InputError, match="another name"), csv_writer(tmp_path / "run.csv", Station()):
        pass
