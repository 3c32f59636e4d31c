// Runs ahead of each page, and keeps what the tests cannot see on the screen.
window.probe = { faults: [], events: [], tracks: [], notes: [], peer: null };

addEventListener("error", (event) => probe.faults.push(event.message));
addEventListener("unhandledrejection", (event) => probe.faults.push(String(event.reason)));
addEventListener("securitypolicyviolation", (event) => {
  probe.faults.push(`${event.violatedDirective} blocked ${event.blockedURI}`);
});

window.RTCPeerConnection = class extends RTCPeerConnection {
  constructor(...parameters) {
    super(...parameters);
    probe.peer = this;
  }
};

window.WebSocket = class extends WebSocket {
  constructor(...parameters) {
    super(...parameters);
    this.addEventListener("message", (message) => probe.events.push(JSON.parse(message.data)));
  }
};

if (navigator.mediaDevices) {
  const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
  navigator.mediaDevices.getUserMedia = async (constraints) => {
    const stream = await open(constraints);
    probe.tracks.push(...stream.getTracks());
    return stream;
  };
}

// The pitch of each note that is played.
const createOscillator = AudioContext.prototype.createOscillator;
AudioContext.prototype.createOscillator = function () {
  const oscillator = createOscillator.call(this);
  const set = oscillator.frequency.setValueAtTime.bind(oscillator.frequency);
  oscillator.frequency.setValueAtTime = (hertz, at) => {
    probe.notes.push(hertz);
    return set(hertz, at);
  };
  return oscillator;
};

// What the tile of `sender` has played.
probe.received = async (sender) => {
  const video = document.querySelector(`video[data-sender="${sender}"]`);
  const [sound] = video?.srcObject?.getAudioTracks() ?? [];
  const receiver = probe.peer?.getReceivers().find((receiver) => receiver.track === sound);
  if (!receiver) return null;
  const reports = [...(await receiver.getStats()).values()];
  return {
    frames: video.getVideoPlaybackQuality().totalVideoFrames,
    width: video.videoWidth,
    audio_energy: reports.find((report) => report.type === "inbound-rtp")?.totalAudioEnergy ?? 0,
    audible: !video.muted && !video.paused,
  };
};

// What the slot of `sender`'s tile has decoded, and how its picture looks.
probe.decoded = async (sender) => {
  const video = document.querySelector(`video[data-sender="${sender}"]`);
  const tracks = video?.srcObject?.getTracks() ?? [];
  const receivers = probe.peer?.getReceivers().filter(({ track }) => tracks.includes(track));
  if (receivers?.length !== 2) return null;
  const reports = await Promise.all(receivers.map((receiver) => receiver.getStats()));
  const inbound = reports.flatMap((it) => [...it.values()]).filter((it) => it.type === "inbound-rtp");
  const count = (name) => inbound.find((report) => name in report)?.[name] ?? 0;
  const canvas = new OffscreenCanvas(16, 16).getContext("2d");
  canvas.drawImage(video, 0, 0, 16, 16);
  return {
    frames: count("framesDecoded"),
    dropped: count("framesDropped"),
    complaints: count("pliCount"),
    size: [video.videoWidth, video.videoHeight],
    white: [2, 13].map((x) => canvas.getImageData(x, 2, 1, 1).data.every((it) => it > 180)),
    audio_energy: count("totalAudioEnergy"),
  };
};
