// Loads the snapshot of leaks.c with DevTools' own loader, and checks what its Summary view would show.
import assert from 'node:assert/strict';
import {readFileSync} from 'node:fs';

import {SecondaryInitManager} from 'chrome-devtools-frontend/front_end/entrypoints/heap_snapshot_worker/HeapSnapshot.ts';
import {HeapSnapshotLoader} from 'chrome-devtools-frontend/front_end/entrypoints/heap_snapshot_worker/HeapSnapshotLoader.ts';

// Node 20 lacks this.
Promise.withResolvers ??= () => {
  const parts = {};
  parts.promise = new Promise((resolve, reject) => Object.assign(parts, {resolve, reject}));
  return parts;
};

const problems = [];
const loader = new HeapSnapshotLoader({sendEvent: (kind, text) => kind === 'BrokenSnapshot' && problems.push(text)});
loader.write(readFileSync(process.argv[2], 'utf8'));
loader.close();
const {port1, port2} = new MessageChannel();
new SecondaryInitManager(port2);
const snapshot = await loader.buildSnapshot(port1);
port1.close();

const summary = Object.fromEntries(Object.values(snapshot.aggregatesWithFilter({})).map(
    row => [row.name, {count: row.count, shallow: row.self, retained: row.maxRet}]));
console.table(summary);
assert.deepEqual(problems, []);
assert.deepEqual(summary.buffer, {count: 2, shallow: 2 * 4096, retained: 2 * 4096});
assert.deepEqual(summary.key, {count: 100, shallow: 100 * 16, retained: 100 * (16 + 100008)});
assert.equal(summary.tn_ephemeron.retained, summary.tn_ephemeron.shallow);
