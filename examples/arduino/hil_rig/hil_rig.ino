// A PID loop that hil can tune over a serial port. The protocol is in docs/devices.md.
//
// Wiring: a sensor on A0, read as 0 to 100 %, and a PWM output on pin 9 that raises the measurement.
// Adapt readSensor() and driveOutput(), and fit a cut-out that does not depend on this program.
//
//   [device]
//   url = "serial:///dev/ttyACM0"
//   extra_signals = ["b", "heartbeat", "uptime"]
//
//   [device.pid]
//   scan_time = 0.1
//
// The board starts in manual with the output off, and forgets its gains at every reset.
// Copy the tuned gains into `settings` below.

#include <Arduino.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#ifdef __AVR__
#include <avr/sleep.h>
#endif

const uint8_t SENSOR_PIN = A0;
const uint8_t OUTPUT_PIN = 9;
const unsigned long SCAN_MS = 100;
const unsigned long HEARTBEAT_TIMEOUT_MS = 10000;
const float DERIVATIVE_FILTER = 10;
const float OUT_MAX = 100;
const size_t LONGEST_LINE = 255;

// Ideal form: p is the gain, i and d are times in seconds, and a time of 0 turns its term off.
struct Settings {
  float sp, out, mode, p, i, d, b, heartbeat;
};
const float AUTO = 0, MANUAL = 1;
Settings settings = {50, 0, MANUAL, 1, 60, 0, 1, 0};

float pv, filteredPv, integral;
unsigned long lastScan, lastHeartbeat;

// Return NAN when the sensor has failed.
float readSensor() { return analogRead(SENSOR_PIN) * (100.0 / 1023); }

void driveOutput(float percent) { analogWrite(OUTPUT_PIN, (int)(percent * 255 / OUT_MAX + 0.5)); }

// ---- Controller ----

float proportionalAndDerivative() {
  float derivative = settings.d > 0 ? DERIVATIVE_FILTER * (filteredPv - pv) : 0;
  return settings.p * (settings.b * settings.sp - pv + derivative);
}

// Keeps the output where it is, so that a change of mode or gains gives no bump.
void trackOutput() { integral = settings.out - proportionalAndDerivative(); }

void fallBack() {
  settings.mode = MANUAL;
  settings.out = 0;
  settings.heartbeat = 0;
}

void scan() {
  const float dt = SCAN_MS / 1000.0;
  pv = readSensor();
  // A heartbeat other than 0 promises that it will keep changing.
  bool hostIsGone = settings.heartbeat != 0 && millis() - lastHeartbeat > HEARTBEAT_TIMEOUT_MS;
  if (hostIsGone || isnan(pv)) fallBack();

  if (isnan(filteredPv)) filteredPv = pv;
  filteredPv += (pv - filteredPv) * dt / (dt + settings.d / DERIVATIVE_FILTER);

  if (settings.mode == AUTO) {
    if (settings.i > 0) integral += settings.p * (settings.sp - pv) * dt / settings.i;
    float wanted = integral + proportionalAndDerivative();
    settings.out = wanted > OUT_MAX ? OUT_MAX : wanted > 0 ? wanted : 0;
    if (settings.i > 0) integral += settings.out - wanted;  // anti-windup
  }
  driveOutput(settings.out);
}

// ---- Line protocol ----

// Prints to the serial port and keeps the checksum.
class Reply : public Print {
 public:
  explicit Reply(const char *tag) { print(tag); }

  size_t write(uint8_t character) override {
    checksum ^= character;
    return Serial.write(character);
  }

  // Six significant digits, so that the host reads back what it wrote.
  void field(const char *key, float value) {
    int decimals = 5;
    for (float size = fabs(value); size >= 10 && decimals > 0; size /= 10) decimals--;
    for (float size = fabs(value); size > 0 && size < 1 && decimals < 12; size *= 10) decimals++;
    print(" ");
    print(key);
    print("=");
    print(value, decimals);
  }

  void end() {
    const char *digits = "0123456789ABCDEF";
    Serial.write('*');
    Serial.write(digits[checksum >> 4]);
    Serial.write(digits[checksum & 15]);
    Serial.write('\n');
  }

 private:
  uint8_t checksum = 0;
};

// Applies all the remaining fields of the line or none. Returns the reason for a refusal, or NULL.
const char *applyFields() {
  Settings next = settings;
  while (char *key = strtok(NULL, " ")) {
    char *text = strchr(key, '=');
    if (!text) return "expected key=value";
    *text++ = '\0';
    char *end;
    float value = strtod(text, &end);
    if (end == text || *end || isnan(value) || isinf(value)) return "not a number";

    if (!strcmp(key, "sp")) next.sp = value;
    else if (!strcmp(key, "out")) next.out = value;
    else if (!strcmp(key, "mode")) next.mode = value;
    else if (!strcmp(key, "p")) next.p = value;
    else if (!strcmp(key, "i")) next.i = value;
    else if (!strcmp(key, "d")) next.d = value;
    else if (!strcmp(key, "b")) next.b = value;
    else if (!strcmp(key, "heartbeat")) next.heartbeat = value;
    else return "unknown key";
  }
  if (next.mode != AUTO && next.mode != MANUAL) return "mode must be 0 or 1";
  if (next.out < 0 || next.out > OUT_MAX) return "out must be from 0 to 100";
  if (next.p < 0 || next.i < 0 || next.d < 0 || next.b < 0) return "gains must not be negative";
  if (isnan(pv) && (next.mode == AUTO || next.out > 0)) return "the sensor has failed";

  if (settings.mode == AUTO && next.mode == AUTO) next.out = settings.out;  // the PID owns the output

  bool needsTracking = next.mode != settings.mode || next.out != settings.out || next.p != settings.p ||
                       next.d != settings.d || next.b != settings.b;
  if (next.heartbeat != settings.heartbeat) lastHeartbeat = millis();
  settings = next;
  if (needsTracking) trackOutput();
  driveOutput(settings.out);
  return NULL;
}

// Checks the trailing *HH and cuts it off.
bool takeChecksum(char *line) {
  char *star = strrchr(line, '*');
  if (!star || strlen(star) != 3) return false;
  uint8_t checksum = 0;
  for (char *character = line; character < star; character++) checksum ^= *character;
  *star = '\0';
  char *end;
  return strtol(star + 1, &end, 16) == checksum && !*end;
}

void answer(char *line) {
  if (!takeChecksum(line)) return;
  const char *tag = strtok(line, " ");
  const char *command = strtok(NULL, " ");
  if (!command) return;

  Reply reply(tag);
  if (!strcmp(command, "GET")) {
    reply.print(" OK");
    reply.field("pv", pv);
    reply.field("sp", settings.sp);
    reply.field("out", settings.out);
    reply.print(settings.mode == MANUAL ? " mode=1" : " mode=0");
    reply.field("p", settings.p);
    reply.field("i", settings.i);
    reply.field("d", settings.d);
    reply.field("b", settings.b);
    reply.field("uptime", millis() / 1000);
  } else {
    const char *refusal = strcmp(command, "SET") ? "unknown command" : applyFields();
    reply.print(refusal ? " ERR " : " OK");
    if (refusal) reply.print(refusal);
  }
  reply.end();
}

void takeCharacter(char character) {
  static char line[LONGEST_LINE];
  static size_t length = 0;
  if (character == '\n') {
    if (length < LONGEST_LINE) {  // a longer line is dropped whole
      line[length] = '\0';
      answer(line);
    }
    length = 0;
  } else if (character != '\r' && length < LONGEST_LINE) {
    line[length++] = character;
  }
}

void setup() {
  pinMode(OUTPUT_PIN, OUTPUT);
  driveOutput(0);
  Serial.begin(115200);
  pv = filteredPv = readSensor();
  lastScan = millis();
}

// Rests until a character or the next tick of millis(). The PWM keeps running.
// This saves power on a board, and lets a simulator skip the wait.
void idle() {
#ifdef __AVR__
  set_sleep_mode(SLEEP_MODE_IDLE);
  sleep_mode();
#endif
}

void loop() {
  if (Serial.available()) takeCharacter(Serial.read());
  else idle();
  if (millis() - lastScan >= SCAN_MS) {
    lastScan += SCAN_MS;
    scan();
  }
}
