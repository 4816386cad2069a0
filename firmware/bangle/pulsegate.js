// Streams raw PPG, acceleration and the battery level from a Bangle.js 2 (docs/bluetooth.md has the format).
// The gateway uploads this as one line: end every statement with a semicolon, and give comments their own lines.
(function () {
  var APP = "pulsegate";
  if (global.pulsegate) global.pulsegate.stop();
  var before = Bangle.getOptions();

  // Firmware before 2v19 lacks this option, and throws on an option that it does not know.
  var hasWearDetect = "hrmWearDetect" in before;
  var startS = getTime();

  function send(body) {
    Bluetooth.println("$" + body + "*" + (E.CRC32(body) & 65535));
  }

  // The firmware keeps only one event while JavaScript is busy. So each sample gets the watch's time,
  // which shows the ones that are missing, and as little as possible is done for it.
  // If the one that is kept is the oldest, it was taken at most `withinMs` after the last was delivered.
  function batcher(kind, size, withinMs) {
    var count = 0, text, firstMs, deliveredMs = Infinity;
    return function (values) {
      var clockMs = Math.round((getTime() - startS) * 1000);
      var nowMs = withinMs ? Math.min(clockMs, deliveredMs + withinMs) : clockMs;
      deliveredMs = clockMs;
      if (!count) {
        firstMs = nowMs;
        text = "PG2," + kind + "," + nowMs;
      }
      text += "," + (nowMs - firstMs) + "," + values;
      if (++count < size) return;
      count = 0;
      send(text);
    };
  }

  // Up to 2v29 the firmware keeps the newest light sample. Later builds, such as 2v29.12, keep the oldest.
  var version = process.version.split("v"), release = parseFloat(version[1]);
  var keepsOldest = version[0] > 2 || release > 29;
  var ppg = batcher("ppg", 5, keepsOldest ? 40 : 0), acc = batcher("acc", 3), bat = batcher("bat", 1);
  function onLight(event) { ppg(Math.round(event.raw)); }
  function onMotion(event) {
    acc(Math.round(event.x * 1000) + "," + Math.round(event.y * 1000) + "," + Math.round(event.z * 1000));
  }
  function battery() { bat(E.getBattery()); }
  var timer = setInterval(battery, 60000);

  function stop() {
    clearInterval(timer);
    Bangle.removeListener("HRM-raw", onLight);
    Bangle.removeListener("accel", onMotion);
    NRF.removeListener("disconnect", stop);
    Bangle.setHRMPower(0, APP);
    Bangle.setOptions({ hrmPollInterval: before.hrmPollInterval, powerSave: before.powerSave });
    if (hasWearDetect) Bangle.setOptions({ hrmWearDetect: true });
    delete global.pulsegate;
  }
  global.pulsegate = { stop: stop };
  NRF.on("disconnect", stop);

  // The rate must be set before the sensor is powered, and the off-wrist stop after, as powering resets it.
  // The sensor stays on off the wrist because the gateway judges wear from the signal.
  Bangle.setOptions({ hrmPollInterval: 40 });
  Bangle.setHRMPower(1, APP);
  if (hasWearDetect) Bangle.setOptions({ hrmWearDetect: false });
  if (!hasWearDetect) send("PG2,old,0,0," + Math.floor(release));
  // A set interval also keeps the accelerometer from slowing down on a still watch.
  Bangle.setPollInterval(80);
  Bangle.on("HRM-raw", onLight);
  Bangle.on("accel", onMotion);
  battery();
})();
