// An OPC UA server on loopback. Takes a folder for its certificates, and then one JSON command a line; answers each.
const path = require("path");
const readline = require("readline");
const ua = require("node-opcua");

const folder = process.argv[2];
const past = new Map(); // the history outlives a restart, as that of a real historian does
const requests = new Set();
let server, variables, ticker, tickedAt;

function parentOf(levels) {
  const space = server.engine.addressSpace;
  let node = space.rootFolder.objects;
  for (const browseName of levels) {
    node = node.getFolderElementByName(browseName) || space.getOwnNamespace().addFolder(node, { browseName });
  }
  return node;
}

function write(node, value, status, time) {
  const variant = { dataType: node.sentType, value };
  if (Array.isArray(value)) variant.arrayType = ua.VariantArrayType.Array;
  node.setValueFromSource(variant, ua.StatusCodes[status || "Good"], new Date(time));
}

function add({ path: name, type = "Double", unit, history, polled, value = 0, time }) {
  const space = server.engine.addressSpace;
  const levels = name.split("/");
  const options = { browseName: levels.pop(), organizedBy: parentOf(levels), dataType: type, minimumSamplingInterval: 0 };
  if (Array.isArray(value)) options.valueRank = 1;
  if (polled) {
    const get = () => new ua.Variant({ dataType: type, value: polled === "rising" ? ++value : value });
    const timestamped_get = () => new ua.DataValue({ value: get(), sourceTimestamp: new Date() });
    return space.getOwnNamespace().addVariable({ ...options, minimumSamplingInterval: 100, value: { timestamped_get } });
  }
  const node = unit
    ? space.getOwnNamespace().addAnalogDataItem({
        ...options,
        engineeringUnits: ua.makeEUInformation("X", unit, unit),
        engineeringUnitsRange: { low: -1e9, high: 1e9 },
      })
    : space.getOwnNamespace().addVariable(options);
  node.sentType = type === "Duration" ? "Double" : type;
  const earlier = past.get(name) || [[value, "Good", time]];
  write(node, ...earlier[0]);
  if (history) space.installHistoricalDataNode(node, { maxOnlineValues: 100000 });
  for (const row of earlier.slice(1)) write(node, ...row);
  past.set(name, earlier);
  variables.set(name, node);
}

const commands = {
  async start({ port, tree, trusting = true, anonymous = true, limits = {} }) {
    const certificates = (name, automaticallyAcceptUnknownCertificate) =>
      new ua.OPCUACertificateManager({ rootFolder: path.join(folder, name), automaticallyAcceptUnknownCertificate });
    server = new ua.OPCUAServer({
      port,
      host: "127.0.0.1",
      hostname: "127.0.0.1",
      serverInfo: { applicationName: { text: "Test plant" }, applicationUri: "urn:test-plant" },
      serverCertificateManager: certificates(trusting ? "trusting" : "wary", trusting),
      userCertificateManager: certificates("users", false),
      allowAnonymous: anonymous,
      userManager: { isValidUser: (name, password) => name === "plant" && password === "secret" },
      serverCapabilities: { operationLimits: limits, minSupportedSampleRate: 0 },
    });
    await server.initialize();
    server.on("request", (request) => requests.add(request.schema.name));
    variables = new Map();
    tree.forEach(add);
    await server.start();
    return server.getCertificate().toString("base64");
  },
  async stop() {
    clearInterval(ticker);
    if (server) await server.shutdown(0);
    server = null;
  },
  add({ tree }) {
    tree.forEach(add);
  },
  set({ path: name, rows }) {
    past.get(name).push(...rows);
    if (server) rows.forEach((row) => write(variables.get(name), ...row));
  },
  // Gives every variable a noisy value each second, so many times.
  tick({ times }) {
    ticker = setInterval(() => {
      const now = (tickedAt = Date.now());
      for (const node of variables.values()) write(node, 20 + Math.random() + Math.random() + Math.random(), "Good", now);
      if (--times === 0) clearInterval(ticker);
    }, 1000);
  },
  last_tick: () => tickedAt,
  sessions: () =>
    Object.values(server.engine._sessions).map((session) => ({
      mode: ua.MessageSecurityMode[session.channel?.securityMode],
      user: session.userIdentityToken?.userName ?? null,
    })),
  requests: () => [...requests],
};

const answer = (fields) => process.stdout.write(`answer ${JSON.stringify(fields)}\n`);
(async () => {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const { command, ...fields } = JSON.parse(line);
    try {
      answer({ result: (await commands[command](fields)) ?? null });
    } catch (error) {
      answer({ error: error.stack });
    }
  }
  process.exit(0);
})();
