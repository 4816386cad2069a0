// Streams raw PPG, acceleration and the battery level from a Bangle.js 2 (docs/bluetooth.md has the format).
// The gateway uploads this as one line: end every statement with a semicolon, and give comments their own lines.
(function () {
  var APP = "pulsegate";
  if (global.pulsegate) global.pulsegate.stop();
  var before = Bangle.getOptions();

  var startS = getTime();

  function send(body) {
    Bluetooth.println("$" + body + "*" + (E.CRC32(body) & 65535));
  }

  // The firmware keeps only the newest event while JavaScript is busy. So each sample gets the watch's time,
  // which shows the ones that are missing, and as little as possible is done for it.
  function batcher(kind, size) {
    var count = 0, text, firstMs;
    return function (values) {
      var nowMs = Math.round((getTime() - startS) * 1000);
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

  var ppg = batcher("ppg", 5), acc = batcher("acc", 3), bat = batcher("bat", 1);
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
    Bangle.setOptions({ hrmPollInterval: before.hrmPollInterval, hrmWearDetect: true, powerSave: before.powerSave });
    delete global.pulsegate;
  }
  global.pulsegate = { stop: stop };
  NRF.on("disconnect", stop);

  // The rate must be set before the sensor is powered, and the off-wrist stop after, as powering resets it.
  // The sensor stays on off the wrist because the gateway judges wear from the signal.
  Bangle.setOptions({ hrmPollInterval: 40 });
  Bangle.setHRMPower(1, APP);
  Bangle.setOptions({ hrmWearDetect: false });
  // A set interval also keeps the accelerometer from slowing down on a still watch.
  Bangle.setPollInterval(80);
  Bangle.on("HRM-raw", onLight);
  Bangle.on("accel", onMotion);
  battery();
})();
