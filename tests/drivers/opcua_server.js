// A node-opcua server on loopback, with a login, small operation limits and one node of each kind.
// Arguments: a port and a folder. Prints the path of its certificate when it is ready.
// A line on its standard input adds a namespace.
const ua = require("node-opcua");
const [port, folder] = process.argv.slice(2);
const store = (name) => new ua.OPCUACertificateManager({
    rootFolder: `${folder}/${name}`, automaticallyAcceptUnknownCertificate: true,
});

(async () => {
    const server = new ua.OPCUAServer({
        host: "127.0.0.1", hostname: "127.0.0.1", port: Number(port),
        serverCertificateManager: store("server"), userCertificateManager: store("users"),
        userManager: { isValidUser: (user, password) => user === "operator" && password === "päss word" },
        securityPolicies: ["None", "Basic256Sha256", "Aes256_Sha256_RsaPss"].map((name) => ua.SecurityPolicy[name]),
        serverCapabilities: { maxSessions: 3, operationLimits: { maxNodesPerRead: 4, maxNodesPerWrite: 2 } },
    });
    await server.initialize();
    const space = server.engine.addressSpace, namespace = space.registerNamespace("urn:test");
    const add = (name, dataType, value, access = "CurrentRead | CurrentWrite") => {
        const node = namespace.addVariable({
            organizedBy: space.rootFolder.objects, nodeId: `s=${name}`, browseName: name, dataType,
            accessLevel: access, userAccessLevel: access,
        });
        const status = ua.StatusCodes[name] ?? ua.StatusCodes.Good;
        node.setValueFromSource({ dataType, value }, status);
    };
    add("Boolean", "Boolean", true);
    add("String", "String", "7");
    for (const type of ["Byte", "Int16", "UInt16", "Int32", "UInt32", "Float", "Double"]) add(type, type, 7);
    add("ReadOnly", "Double", 1, "CurrentRead");
    add("BadSensorFailure", "Double", 2);
    add("UncertainSensorNotAccurate", "Double", 3);
    const array = (name, dataType, value) => namespace.addVariable({
        organizedBy: space.rootFolder.objects, nodeId: `s=${name}`, browseName: name, dataType, valueRank: 1,
        value: { dataType, arrayType: ua.VariantArrayType.Array, value },
    });
    array("Analog", "Float", [10, 20, 30, 40]);
    array("Valves", "Int16", [1, 2, 3]);
    const structure = (name, fields) => {
        const type = namespace.createDataType({
            browseName: name, isAbstract: false, subtypeOf: "Structure",
            partialDefinition: fields.map(([name, dataType, valueRank = -1, isOptional = false]) => (
                { name, dataType: space.findDataType(dataType).nodeId, valueRank, isOptional })),
        });
        namespace.addObject({
            browseName: { name: "Default Binary", namespaceIndex: 0 }, typeDefinition: "DataTypeEncodingType",
            references: [{ referenceType: "HasEncoding", isForward: false, nodeId: type.nodeId }],
        });
        return type;
    };
    const motor = structure("MotorType", [
        ["Name", "String"], ["State", "ServerState"], ["Delay", "Duration"], ["Currents", "Float", 1],
        ["Spare", "Int32", -1, true], ["Starts", "UInt16", -1, true], ["Limits", "Range"], ["Running", "Boolean"],
    ]);
    delete space.$$extraDataTypeManager; // It was built before this namespace existed.
    await ua.ensureDatatypeExtracted(space);
    const holding = (name, dataType, value) => namespace.addVariable({
        organizedBy: space.rootFolder.objects, nodeId: `s=${name}`, browseName: name, dataType,
        value: { dataType: "ExtensionObject", value },
    });
    holding("Limits", "Range", new ua.Range({ low: 5, high: 95 }));
    holding("Motor", motor, space.constructExtensionObject(motor, {
        name: "pump", state: 3, delay: 250, currents: [1.5, 2.5], starts: 12, limits: { low: -1, high: 8 }, running: true,
    }));
    process.stdin.on("data", () => space.registerNamespace("urn:late").addVariable({
        nodeId: "s=Late", browseName: "Late", dataType: "Double", value: { dataType: "Double", value: 9 },
    }));
    await server.start();
    console.log(`ready ${server.certificateFile}`);
})();
