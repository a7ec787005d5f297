import { StepperAxis } from 'stepdir';

const x = await StepperAxis.open();
for (const target of [10, 25, 5, 15.5, 15.5, 0]) await x.moveTo(target);
console.log(`Final position: X = ${x.position.toFixed(2)}mm`);
await x.close();
