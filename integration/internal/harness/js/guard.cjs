// Preloaded into every script. An SDK whose address was not overridden would dial its vendor; this
// ends the process first. It exits rather than throws, because SDKs catch errors and try again.
const dns = require("node:dns");
const fs = require("node:fs");
const net = require("node:net");

const loopback = new net.BlockList();
loopback.addSubnet("127.0.0.0", 8);
loopback.addAddress("::1", "ipv6");

function demandLoopback(host) {
  const family = net.isIP(host);
  if (host === "localhost" || (family && loopback.check(host, `ipv${family}`))) return;
  fs.writeSync(2, `${new Error(`loopback guard: refused to reach ${host}`).stack}\n`);
  process.exit(97);
}

// HTTP, TLS, fetch and ws all end up here.
const connect = net.Socket.prototype.connect;
net.Socket.prototype.connect = function (...args) {
  const [first, second] = Array.isArray(args[0]) ? args[0] : args;
  const host = typeof first === "object" ? first.host : second;
  if (host && typeof host === "string") demandLoopback(host);
  return connect.apply(this, args);
};

for (const resolver of [dns, dns.promises]) {
  const lookup = resolver.lookup;
  resolver.lookup = function (host, ...rest) {
    // Listening looks its address up too, and an address needs no query.
    if (!net.isIP(host)) demandLoopback(host);
    return lookup.call(this, host, ...rest);
  };
}
