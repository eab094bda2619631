"""The registry of protocols: for each value of `protocol`, the class of a `[devices.NAME]` table."""

from crossloop.config.protocols.device import Device
from crossloop.config.protocols.modbus import ModbusDevice
from crossloop.config.protocols.opcua import OpcuaDevice
from crossloop.config.protocols.s7 import S7Device

__all__ = ["DEVICES", "Device", "ModbusDevice", "OpcuaDevice", "S7Device"]

DEVICES: dict[str, type[Device]] = {"modbus": ModbusDevice, "opcua": OpcuaDevice, "s7": S7Device}
