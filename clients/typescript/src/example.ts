// Sizes the amplifier of ../../amplifier.toml: node dist/example.js 127.0.0.1:50051 amplifier

import { Failure, type Metrics, Session, type Trial, TrimpotError } from "./trimpot.js";

// Put your simulator here. It may be async.
function simulate(trial: Trial, corner: string): Metrics {
  const bias = Number(trial.params.bias);
  const load = Number(trial.params.load);
  const vdd = Number(trial.corners[corner]?.vdd);
  if (bias * load > vdd) throw new Failure("no operating point");
  const gm = bias * (trial.params.device === "lvt" ? 20 : 16);
  return { gain: gm * load, power: bias * vdd };
}

const [address = "", name = ""] = process.argv.slice(2);
try {
  const session = await Session.connect(address, name);
  await session.run(simulate);
  for (const best of await session.best()) console.log(`trial ${best.id}: power ${best.metrics.power}`);
  session.close();
} catch (error) {
  if (!(error instanceof TrimpotError)) throw error;
  console.error(`trimpot: ${error.message}`);
  process.exitCode = 1;
}
