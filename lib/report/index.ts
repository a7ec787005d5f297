export { Recording, type RecordingOptions, type Recordable } from './recording.js';
