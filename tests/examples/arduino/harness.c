// An Arduino Uno under simavr, with a plant from its PWM pin 9 to A0 and its serial port on a pseudo-terminal.
//
//   harness FIRMWARE.elf TERMINAL_FD GAIN LAG DEAD_TIME NOISE
//
// Time stands still except on command and while a request is being answered, so the computer's speed changes nothing.
// Each line of input is a time in seconds to run until. The answer is a line "pin TIME DUTY" for each change of the
// duty since the last answer, and then "now TIME MEASUREMENT". Duty, measurement and noise are in percent.

#include <math.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

#define CLOCK_HZ 16000000
#define SUPPLY_MV 5000
#define PLANT_STEP 0.001              // seconds
#define LONGEST_DEAD_TIME 10000       // plant steps
#define CHARACTER_TIME (10. / 115200) // seconds, for 8N1
#define LONGEST_ANSWER 0.1            // seconds, after which a request counts as ignored

// Data addresses and bits of the ATmega328P. Pin 9 is PB1, which is also OC1A.
enum { DDRB = 0x24, PORTB = 0x25, TCCR1A = 0x80, OCR1AL = 0x88 };
enum { PB1 = 1 << 1, COM1A1 = 1 << 7, PWM_TOP = 255 };

static avr_t *avr;
static FILE *answers;

static double now(void) { return (double)avr->cycle / CLOCK_HZ; }

static void fail(const char *why) {
  fprintf(stderr, "harness: %s\n", why);
  exit(1);
}

// ---- Plant: gain exp(-dead_time s) / (lag s + 1) ----

static struct {
  double gain, lag, noise, measurement, duty, pipe[LONGEST_DEAD_TIME];
  long dead_steps, place;
} plant;

// The mean level of the pin, from the registers that shape it: the plant is far slower than the 490 Hz carrier.
static double duty_of_pin(void) {
  if (!(avr->data[DDRB] & PB1)) return 0;
  if (avr->data[TCCR1A] & COM1A1) return 100.0 * avr->data[OCR1AL] / PWM_TOP;
  return avr->data[PORTB] & PB1 ? 100 : 0;
}

static avr_cycle_count_t step_plant(avr_t *mcu, avr_cycle_count_t when, void *unused) {
  double duty = duty_of_pin();
  if (duty != plant.duty) fprintf(answers, "pin %.6f %.6f\n", now(), duty);
  plant.duty = duty;
  plant.measurement -= expm1(-PLANT_STEP / plant.lag) * (plant.gain * plant.pipe[plant.place] - plant.measurement);
  plant.pipe[plant.place] = duty;
  plant.place = (plant.place + 1) % plant.dead_steps;
  return when + lround(PLANT_STEP * CLOCK_HZ);
}

// Box-Muller.
static double gaussian(void) {
  double radius = sqrt(-2 * log(1 - drand48()));
  return radius * cos(2 * M_PI * drand48());
}

static void on_conversion(avr_irq_t *irq, uint32_t channel, void *unused) {
  double percent = fmin(fmax(plant.measurement + plant.noise * gaussian(), 0), 100);
  avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), lround(percent / 100 * SUPPLY_MV));
}

// ---- Time ----

static void step_mcu(void) {
  int state = avr_run(avr);
  if (state == cpu_Done || state == cpu_Crashed) fail("the firmware has stopped");
}

static avr_cycle_count_t wake(avr_t *mcu, avr_cycle_count_t when, void *unused) { return 0; }

static void run_until(double moment) {
  if (moment <= now()) return;
  // A sleeping MCU skips to its next timer, which could be well past the moment.
  avr_cycle_timer_register(avr, ceil((moment - now()) * CLOCK_HZ), wake, NULL);
  while (now() < moment) step_mcu();
}

// By default simavr sleeps on the wall clock for as long as the MCU does.
static void skip_sleep(avr_t *mcu, avr_cycle_count_t cycles) {}

// ---- Serial port ----

static int terminal, line_is_out;

static void on_transmit(avr_irq_t *irq, uint32_t value, void *unused) {
  char character = value;
  if (write(terminal, &character, 1) != 1) fail("cannot write to the terminal");
  line_is_out |= character == '\n';
}

static void pass_character(void) {
  unsigned char character;
  if (read(terminal, &character, 1) != 1) fail("cannot read the terminal");
  line_is_out = 0;
  avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), character);
  run_until(now() + CHARACTER_TIME);
  if (character != '\n') return;
  for (double end = now() + LONGEST_ANSWER; !line_is_out && now() < end;) step_mcu();
}

// ---- Start and commands ----

static void power_up(const char *path) {
  static elf_firmware_t firmware;
  if (elf_read_firmware(path, &firmware)) fail("cannot read the firmware");
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr->frequency = CLOCK_HZ;
  avr->vcc = avr->avcc = SUPPLY_MV;
  avr->sleep = skip_sleep;

  uint32_t no_echo_and_no_pauses = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_echo_and_no_pauses);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_transmit, NULL);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER), on_conversion, NULL);
  avr_cycle_timer_register(avr, 1, step_plant, NULL);
}

int main(int count, char **arguments) {
  if (count != 7) fail("expected FIRMWARE.elf TERMINAL_FD GAIN LAG DEAD_TIME NOISE");
  terminal = atoi(arguments[2]);
  plant.gain = atof(arguments[3]);
  plant.lag = atof(arguments[4]);
  plant.dead_steps = lround(atof(arguments[5]) / PLANT_STEP);
  plant.noise = atof(arguments[6]);
  if (plant.dead_steps < 1 || plant.dead_steps > LONGEST_DEAD_TIME) fail("the dead time is out of range");
  srand48(1);

  // simavr prints its own news on standard output.
  answers = fdopen(dup(STDOUT_FILENO), "w");
  dup2(STDERR_FILENO, STDOUT_FILENO);
  power_up(arguments[1]);

  struct pollfd inputs[] = {{terminal, POLLIN}, {STDIN_FILENO, POLLIN}};
  char command[64];
  while (poll(inputs, 2, -1) > 0) {
    if (inputs[0].revents) {
      pass_character();
    } else if (fgets(command, sizeof command, stdin)) {
      run_until(atof(command));
      fprintf(answers, "now %.9f %.6f\n", now(), plant.measurement);
      fflush(answers);
    } else {
      return 0;
    }
  }
  fail("cannot wait for input");
}
