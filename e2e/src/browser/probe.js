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
