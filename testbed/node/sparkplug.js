// Encodes and decodes Sparkplug B with Eclipse Tahu's library. Takes one JSON command a line, and answers each.
const readline = require("readline");
const sparkplug = require("sparkplug-payload").get("spBv1.0");

const commands = {
  encode: ({ payload }) => Buffer.from(sparkplug.encodePayload(payload)).toString("hex"),
  decode: ({ hex }) => sparkplug.decodePayload(Buffer.from(hex, "hex")),
};

readline.createInterface({ input: process.stdin }).on("line", (line) => {
  const { command, ...fields } = JSON.parse(line);
  process.stdout.write(`answer ${JSON.stringify({ result: commands[command](fields) })}\n`);
});
