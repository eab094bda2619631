"""What to say of keys that people bring along from other systems. Each line is some keys, and their one hint."""


def _hints(*texts: tuple[str, str]) -> dict[str, str]:
    return {key: hint for keys, hint in texts for key in keys.split()}


_ALARM = 'an alarm is a table of its own: [station.alarms.NAME], with `signal = "TAG"` and `high` or `low`'
_ALARM_KEYS = "alarm alarms hi_alarm lo_alarm high_alarm low_alarm alarm_high alarm_low alarm_hi alarm_lo hh ll"
_PERIOD_KEYS = "cycle cycle_time scan scan_time sample_time ts dt interval poll poll_interval scan_rate"
_PERIOD = "there is one scan time for the whole project: `period`, at the top of the file"

_SHARED = _hints(
    (
        "action direction reverse reverse_acting direct direct_acting invert acting",
        "the sign of `gain` gives the action: it is positive (reverse acting) if more output raises the process "
        "variable, and negative (direct acting) if more output lowers it",
    ),
    (f"period {_PERIOD_KEYS}", _PERIOD),
    ("anti_windup antiwindup windup i_max i_min", "anti-windup is always on, and acts at `mv_min` and `mv_max`"),
    ("setpoint set_point sv sp_int target", "the set point is the loop's `sp`"),
    (
        "out_min out_max output_min output_max output_limits limits op_min op_max cv_min cv_max lmn_hlm lmn_llm "
        "min max mv_low mv_high",
        "the output's limits are the loop's `mv_min` and `mv_max`",
    ),
    ("filter filter_time", "the loop has `pv_filter`, and `pid` has `td_filter` for the derivative alone"),
    (_ALARM_KEYS, _ALARM),
)
_OF_PID = _hints(
    ("kp kc k p kr", "the PID is in the standard form, where it is called `gain`"),
    ("pb xp band proportional_band", "give gain = (100/band in %) × the output's span / the process variable's span"),
    ("ki", "the PID is in the standard form: give ti = gain/ki"),
    ("kd", "the PID is in the standard form: give td = kd/gain"),
    ("i tn reset reset_time integral integral_time", "give the integral time as `ti`, in seconds per repeat"),
    ("d tv rate derivative derivative_time", "give the derivative time as `td`, in seconds"),
    ("tf tm_lag n", "the derivative's filter is `td_filter`, a time; td/N gives it"),
    ("b beta setpoint_weight pweighting", "the set point's weight is `sp_weight`"),
    ("deadband dead_band deadb_w", "a dead band on the error is `gap`"),
    ("p_sel i_sel d_sel", "leave `ti` or `td` out to switch that action off"),
)

PID = _SHARED | _OF_PID
LOOP = {key: f"{hint}, inside `pid = {{ ... }}`" for key, hint in _OF_PID.items()} | _SHARED
LOOP |= _hints(
    ("gain ti td td_filter sp_weight gap bias", "it belongs inside `pid = { ... }`"),
    ("input measurement process_variable pv_in pv_per sensor", "the process variable is `pv`"),
    ("output out op cv co lmn actuator", "the output is `mv`"),
    ("pv_min pv_max pv_range range span unit units", "a signal's `range` and `unit` belong to its tag"),
    ("sp_low sp_high sp_limits", "the set point's limits are `sp_min` and `sp_max`"),
    ("ramp sp_ramp ramp_rate", "the set point's ramp is `sp_rate`, per second"),
    ("rate_limit slew_rate", "the output's rate limit is `mv_rate`, per second"),
    ("auto manual man_on enabled", 'write `mode = "auto"` or `mode = "manual"`'),
    (
        "master slave primary secondary outer remote_sp rsp",
        'for a cascade, give the outer loop `mv = "loops.INNER.sp"`, and the inner loop `mode = "cascade"`',
    ),
    ("ff disv disturbance", "a measured disturbance is `feedforward`, with `ff_gain`"),
    ("safe mv_safe fail_safe failsafe safe_value", "the output's `safe` value belongs to its tag"),
    ("comment desc title label name", "a loop's text is its `description`"),
)
TAG = _hints(
    (
        "scale scaling factor multiplier gain offset raw_min raw_max",
        "give the device's span as `raw = [low, high]`, and what it stands for as `range = [low, high]`",
    ),
    ("min max low high eu_min eu_max span limits", "give the engineering span as `range = [low, high]`"),
    ("register addr node node_id nodeid db", "the place in the device is `address`"),
    ("datatype data_type format", "the kind of number is `type`"),
    ("byte_order word_order byteorder wordorder swap endian", 'the byte order is `order`, such as "CDAB"'),
    ("description desc label", "a tag's text is its `comment`"),
    ("access rw writable readonly read_only", "a tag is written if it is a loop's `mv` or has a `source`"),
    ("filter", "give the loop a `pv_filter`"),
    (_PERIOD_KEYS, _PERIOD),
    (_ALARM_KEYS, _ALARM),
)
DEVICE = _hints(
    ("ip ip_address address hostname endpoint", "Modbus and S7 take `host` and `port`, and OPC UA takes `url`"),
    ("slave slave_id slave_address unit_id device_id station", "a Modbus device's number is `unit`"),
    ("com com_port tty serial_port", "a serial port is `serial`"),
    ("baudrate baud_rate", "a serial line's speed is `baud`"),
    ("byte_order word_order byteorder wordorder endian", 'the byte order of Modbus is `order`, such as "CDAB"'),
    ("username login", "an OPC UA login is `user`"),
    ("password", "a password is kept out of the project: give `password_env` or `password_file`"),
    (f"period {_PERIOD_KEYS}", _PERIOD),
)
MODEL_TERM = _hints(
    ("k kp ks process_gain", "the gain of the process is `gain`"),
    ("tau t t1 t2 tau1 tau2 time_constant", 'time constants are a list, as in `lags = ["10s"]`'),
    ("dead_time deadtime theta l tt", "the dead time is `delay`"),
)
PROJECT = _hints((_PERIOD_KEYS, "the scan time is `period`"), ("alarm alarms", _ALARM))
