// As driver.py.
import { Failure, Session } from "../../../clients/typescript/dist/trimpot.js";

function simulate(trial, corner) {
  const values = trial.corners[corner];
  const { device, ...numbers } = trial.params;
  if (device === "no licence") throw new Error("no licence");
  if (device === values.diverges) throw new Failure(values.why + process.env.LOG_TAIL);
  const metrics = { [device]: 1, [trial.fidelity]: trial.settings.tstop, literal: numbers["µ😀"] };
  for (const [name, value] of Object.entries(numbers)) metrics[name] = value * values.scale;
  return { ...metrics, nan: NaN, inf: -Infinity };
}

async function ask() {
  const { trials, done } = await session.ask();
  console.log(`${trials.length} ${Number(done)}`);
  return trials[0];
}

const [address, name, mode, lease, patience] = process.argv.slice(2);
const session = await Session.connect(address, name, { lease: Number(lease), patience: Number(patience) });
if (mode === "run") {
  await session.run(async (trial, corner) => simulate(trial, corner));
  for (const best of await session.best()) console.log(`${best.id} ${best.metrics.literal} ${best.params.n}`);
} else {
  await session.release(await ask());
  await session.fail(await ask(), "");
  const last = await ask();
  await ask();
  const results = Object.keys(last.corners).map((corner) => [corner, simulate(last, corner)]);
  await session.tell(last, Object.fromEntries(results));
  await ask();
}
session.close();
