(* One PID loop that hil can tune over Modbus, with a simulated plant. loop.toml is its loop file. *)

FUNCTION_BLOCK SimulatedPlant
  (* Measured = AMBIENT + GAIN exp(-1 s) / [(SLOW_LAG s + 1) (FAST_LAG s + 1)] Drive, with noise.
     It starts at rest, at its first drive. *)
  VAR_INPUT
    Drive : REAL;
    Period : REAL; (* seconds between calls *)
  END_VAR
  VAR_OUTPUT
    Measured : REAL;
  END_VAR
  VAR CONSTANT
    AMBIENT : REAL := 5.0;
    GAIN : REAL := 1.5;
    SLOW_LAG : REAL := 4.0; (* seconds *)
    FAST_LAG : REAL := 0.5; (* seconds *)
    DEAD_SCANS : INT := 20; (* the length of Pipe *)
    NOISE_WIDTH : REAL := 0.1; (* from peak to peak *)
  END_VAR
  VAR
    Pipe : ARRAY [1..20] OF REAL;
    Place : INT;
    Slow : REAL;
    Fast : REAL;
    Random : DINT := 1;
    Started : BOOL;
  END_VAR

  IF NOT Started THEN
    FOR Place := 1 TO DEAD_SCANS DO
      Pipe[Place] := Drive;
    END_FOR;
    Place := 1;
    Slow := Drive;
    Fast := Drive;
    Started := TRUE;
  END_IF;

  Slow := Slow + (1.0 - EXP(-Period / SLOW_LAG)) * (Pipe[Place] - Slow);
  Fast := Fast + (1.0 - EXP(-Period / FAST_LAG)) * (Slow - Fast);
  Pipe[Place] := Drive;
  Place := Place MOD DEAD_SCANS + 1;

  (* A Lehmer generator whose product fits a DINT. *)
  Random := (Random * 16807) MOD 65537;
  Measured := AMBIENT + GAIN * Fast + NOISE_WIDTH * (DINT_TO_REAL(Random) / 65537.0 - 0.5);
END_FUNCTION_BLOCK

PROGRAM HilLoop
  (* Modbus addresses: %QX0.0 is coil 0, %MWn is holding register 1024 + n, and %MDn is 2048 + 2 n.
     X0 and Kp must be side by side, so that one request changes both. *)
  VAR
    Automatic AT %QX0.0 : BOOL;
    Heartbeat AT %MW0 : INT;
    Pv AT %MD0 : REAL := 50.0;
    Sp AT %MD1 : REAL;
    Xout AT %MD2 : REAL;
    X0 AT %MD3 : REAL;
    Kp AT %MD4 : REAL;
    Tr AT %MD5 : REAL;
    Td AT %MD6 : REAL;
    Uptime AT %MD7 : UDINT;
  END_VAR
  VAR CONSTANT
    SCAN : TIME := T#50ms; (* must equal the task's INTERVAL, and scan_time in the loop file *)
    SCANS_PER_SECOND : INT := 20;
    HEARTBEAT_TIMEOUT : TIME := T#10s; (* longer than link_gap in the loop file *)
    DRIVE_LOW : REAL := 0.0;
    DRIVE_HIGH : REAL := 100.0;
  END_VAR
  VAR
    (* The PLC starts by resuming from these values, so copy the tuned gains here.
       The block's error is PV - SP, so a plant that rises with its drive needs a negative Kp. *)
    SavedAutomatic : BOOL := TRUE;
    SavedSp : REAL := 50.0;
    SavedDrive : REAL := 30.0;
    SavedKp : REAL := -0.5;
    SavedTr : REAL := 6.0;
    SavedTd : REAL := 0.0;
    Resuming : BOOL := TRUE;

    Controller : PID;
    Drive : REAL;
    Quiet : TON;
    LastBeat : INT;
    Scans : INT;
    Plant : SimulatedPlant;
  END_VAR

  (* A heartbeat other than 0 promises that it will keep changing. *)
  Quiet(IN := Heartbeat <> 0 AND Heartbeat = LastBeat, PT := HEARTBEAT_TIMEOUT);
  IF Quiet.Q THEN
    Heartbeat := 0;
    Resuming := TRUE;
  END_IF;
  LastBeat := Heartbeat;

  IF Resuming THEN
    Automatic := SavedAutomatic;
    Sp := SavedSp;
    Kp := SavedKp;
    Tr := SavedTr;
    Td := SavedTd;
    IF Kp <> 0.0 THEN
      X0 := SavedDrive / Kp; (* in manual the block gives KP * X0 *)
    END_IF;
  END_IF;

  (* Only a scan in manual fits the block's integral to the output and the gains. *)
  Controller(AUTO := Automatic AND NOT Resuming, PV := Pv, SP := Sp, X0 := X0,
             KP := Kp, TR := Tr, TD := Td, CYCLE := SCAN);
  Resuming := FALSE;
  Xout := Controller.XOUT;

  (* The block has no limits. A NaN, as from Tr = 0, fails both comparisons and gives DRIVE_LOW. *)
  IF Xout > DRIVE_HIGH THEN
    Drive := DRIVE_HIGH;
  ELSIF Xout > DRIVE_LOW THEN
    Drive := Xout;
  ELSE
    Drive := DRIVE_LOW;
  END_IF;

  (* Saving at the first count would be too late: hil's change of mode can arrive in the same scan. *)
  IF Heartbeat = 0 THEN
    SavedAutomatic := Automatic;
    SavedSp := Sp;
    SavedDrive := Drive;
    SavedKp := Kp;
    SavedTr := Tr;
    SavedTd := Td;
  END_IF;

  Scans := (Scans + 1) MOD SCANS_PER_SECOND;
  IF Scans = 0 THEN
    Uptime := Uptime + 1;
  END_IF;

  (* ======== REAL I/O GOES HERE ========
     Replace these two lines: send Drive to an analog output, and scale an analog input into Pv. *)
  Plant(Drive := Drive, Period := 1.0 / INT_TO_REAL(SCANS_PER_SECOND));
  Pv := Plant.Measured;
  (* ==================================== *)
END_PROGRAM

CONFIGURATION Config0
  RESOURCE Res0 ON PLC
    TASK Main(INTERVAL := T#50ms, PRIORITY := 0);
    PROGRAM Instance0 WITH Main : HilLoop;
  END_RESOURCE
END_CONFIGURATION
