// See index.d.ts.
{
	const resumePath = () => `/resume/${crypto.getRandomValues(new Uint32Array(4)).join("-")}`;

	/** @type {import("./index").resumeExactly} */
	const resumeExactly = (pusher, onGap) => {
		const { connection, send_event } = pusher;
		if (connection.state === "connected") throw Error("call resumeExactly before the client connects");
		const states = new Map();
		// Unsubscribing drops the channel object.
		const find = (name = "") => {
			if (states.get(name)?.owner !== pusher.channel(name)) states.delete(name);
			return states.get(name);
		};

		pusher.send_event = (event, data, channel) => {
			if (event === "pusher:subscribe") {
				const state = find(data.channel) || { owner: pusher.channel(data.channel) };
				states.set(data.channel, state);
				state.resumed = false;
				data = { ...data, resume: state.at || {} };
			}
			return send_event.call(pusher, event, data, channel);
		};

		// Runs before handlers that may throw.
		connection.bind_global((kind = "", /** @type {any} */ message) => {
			if (kind !== "message") return;
			const { event, channel, data } = message;
			const state = find(channel);
			if (!channel && event === "manifold:position") {
				for (const [name, each] of states) {
					if (data.channel && !(data.channel === name && each.at)) continue;
					if (find(name)?.socket === connection.socket_id) each.at = { after: data.position, skip: data.skip || 0 };
				}
			}
			if (!state) return;
			if (event === "pusher:resumed") state.resumed = true;
			if (event === "pusher_internal:subscription_succeeded") {
				if (!state.resumed) {
					state.at = null;
					if (state.socket) queueMicrotask(() => find(channel) && onGap(channel));
				}
				state.socket = connection.socket_id;
			}
			if (state.at && !/^pusher(_internal)?:/.test(event)) state.at.skip++;
		});
	};

	if (typeof module === "object") module.exports = { resumePath, resumeExactly };
	else self.Manifold = { resumePath, resumeExactly };
}
