// node ask_perfetto.js ENGINE TRACE SQL: load a trace in Perfetto's engine and print one text cell.
// The engine is written for a web worker and speaks protobuf, so this stands in for both.

const fs = require("fs");
const path = require("path");
const vm = require("vm");
const [engine, trace, sql] = process.argv.slice(2);

const varint = (n) => (n < 128 ? [n] : [(n & 127) | 128, ...varint(n >>> 7)]);
const number = (field, n) => Buffer.from([...varint(field << 3), ...varint(n)]);
const bytes = (field, data) =>
  Buffer.concat([Buffer.from([...varint((field << 3) | 2), ...varint(data.length)]), data]);

function* fields(data, wanted) {
  let at = 0;
  const read = () => (data[at] < 128 ? data[at++] : (data[at++] & 127) + 128 * read());
  while (at < data.length) {
    const tag = read();
    const size = tag % 8 === 1 ? 8 : tag % 8 === 2 ? read() : (read(), 0);
    if (tag === wanted * 8 + 2) yield data.subarray(at, at + size);
    at += size;
  }
}

async function main() {
  const scope = {
    WebAssembly, TypeError, Uint8Array, TextDecoder, TextEncoder, URL, performance, crypto, setTimeout,
    console: { log() {}, warn() {}, error: console.error, assert() {} },
    WorkerGlobalScope: class {},
    importScripts() {},
    location: { href: "engine" },
    fetch: async (name) =>
      new Response(fs.readFileSync(path.join(path.dirname(engine), path.basename(name))), {
        headers: { "Content-Type": "application/wasm" },
      }),
    XMLHttpRequest: class {
      open(method, name) { this.name = path.basename(name); }
      send() { this.response = fs.readFileSync(path.join(path.dirname(engine), this.name)); }
    },
  };
  scope.self = scope;
  vm.runInNewContext(fs.readFileSync(engine, "utf8"), scope);
  const replies = [];
  const port = { postMessage: (data) => replies.push(Buffer.from(data)) };
  scope.onmessage({ data: port });
  await new Promise(setImmediate);

  const [APPEND, FINALIZE, QUERY] = [1, 2, 3];
  const calls = [[APPEND, bytes(101, fs.readFileSync(trace))], [FINALIZE], [QUERY, bytes(103, bytes(1, Buffer.from(sql)))]];
  calls.forEach(([method, ...rest], n) =>
    port.onmessage({ data: bytes(1, Buffer.concat([number(1, n), number(2, method), ...rest])) }));

  for (const reply of fields(Buffer.concat(replies), 1)) {
    for (const result of fields(reply, 203)) {
      for (const error of fields(result, 2)) throw new Error(error.toString());
      for (const batch of fields(result, 3)) {
        for (const cells of fields(batch, 5)) console.log(cells.toString().replaceAll("\0", ""));
      }
    }
  }
}

main();
