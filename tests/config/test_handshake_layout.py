import pytest

PROJECT = """
period = "100ms"
[devices]
plc = {{ protocol = "{protocol}", host = "127.0.0.1" }}
[tags]
level = {{ device = "plc", address = "{level}", type = "INT", range = [0, 100] }}
valve = {{ device = "plc", address = "{valve}", type = "INT", range = [0, 100] }}
beat = {{ device = "plc", address = "{beat}", type = "INT" }}
request = {{ device = "plc", address = "{request}", type = "BOOL" }}
applied = {{ device = "plc", address = "{applied}", type = "INT", range = [0, 100] }}
alive = {{ device = "plc", address = "{alive}", type = "INT" }}
permit = {{ device = "plc", address = "{permit}", type = "BOOL" }}
remote = {{ device = "plc", address = "{remote}", type = "BOOL" }}
[loops]
level = {{ pv = "level", mv = "valve", pid = {{ gain = 1, ti = "5s" }} }}
[handshake]
heartbeat = "beat"
request = "request"
alive = "alive"
permit = "permit"
remote = "remote"
applied = {{ valve = "applied" }}
"""
NAMES = ("applied", "level", "alive", "permit", "remote", "valve", "beat", "request")
SOUND = {
    "s7": "DB1.DBW0 DB1.DBW2 DB1.DBW4 DB1.DBX6.0 DB1.DBX6.1 DB2.DBW0 DB2.DBW2 DB2.DBX4.0",
    "modbus": "ir:0 ir:1 ir:2 di:0 di:1 hr:0 hr:1 coil:0",
}


@pytest.mark.parametrize(
    ("protocol", "moved", "warning"),
    [
        ("s7", {}, None),
        ("s7", {"alive": "DB1.DBW62"}, None),
        ("s7", {"alive": "DB1.DBW64"}, "takes 66 bytes"),
        ("s7", {"valve": "MW0"}, "should be in DB2"),
        ("s7", {"remote": "DB1.DBX6.0"}, "overlaps 'remote'"),
        ("modbus", {}, None),
        ("modbus", {"alive": "ir:3"}, "read in separate requests"),
        ("modbus", {"beat": "hr:2"}, "written in separate requests"),
    ],
)
def test_check_warns_of_a_frame_that_cannot_travel_whole(cli, tmp_path, protocol, moved, warning):
    places = dict(zip(NAMES, SOUND[protocol].split(), strict=True)) | moved
    (tmp_path / "rig.toml").write_text(PROJECT.format(protocol=protocol, **places))
    status, out, err = cli("check", tmp_path / "rig.toml")
    said = " ".join((out + err).split())
    assert status == 0
    assert warning in said if warning else "handshake:" not in said
