BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('v3.2.0.a');
CREATE TABLE studies (
	study_id INTEGER NOT NULL, 
	study_name VARCHAR(512) NOT NULL, 
	PRIMARY KEY (study_id)
);
INSERT INTO "studies" VALUES(1,'twin_lstm_demo');
CREATE TABLE study_directions (
	study_direction_id INTEGER NOT NULL, 
	direction VARCHAR(8) NOT NULL, 
	study_id INTEGER NOT NULL, 
	objective INTEGER NOT NULL, 
	PRIMARY KEY (study_direction_id), 
	UNIQUE (study_id, objective), 
	FOREIGN KEY(study_id) REFERENCES studies (study_id)
);
INSERT INTO "study_directions" VALUES(1,'MINIMIZE',1,0);
CREATE TABLE study_system_attributes (
	study_system_attribute_id INTEGER NOT NULL, 
	study_id INTEGER, 
	"key" VARCHAR(512), 
	value_json TEXT, 
	PRIMARY KEY (study_system_attribute_id), 
	UNIQUE (study_id, "key"), 
	FOREIGN KEY(study_id) REFERENCES studies (study_id)
);
CREATE TABLE study_user_attributes (
	study_user_attribute_id INTEGER NOT NULL, 
	study_id INTEGER, 
	"key" VARCHAR(512), 
	value_json TEXT, 
	PRIMARY KEY (study_user_attribute_id), 
	UNIQUE (study_id, "key"), 
	FOREIGN KEY(study_id) REFERENCES studies (study_id)
);
INSERT INTO "study_user_attributes" VALUES(1,1,'rul','{"format_version": 1, "data": "c0137480a790f3589b0922b7f513782b2401434bdc0ee2ea9c3dd39d55ef482c 4a78ccd33a60722b1cb6307dd97f78b778dceae621f15509cedca008332e0564", "settings": {"seed": 0, "data": {"name": "demo", "nominal_capacity_ah": null, "end_of_life_fraction": null, "min_life_cycles": 0, "options": {"n_cells": 6, "seed": 0}, "split": {"train": null, "val": null, "test": null, "val_fraction": 0.2, "test_fraction": 0.2, "seed": 0, "random_cycles_of": null}}, "model": {"name": "twin_lstm", "network": {"encoder": "lstm", "hidden_units": 16, "layers": 2}, "schedule": {"max_epochs": 20, "patience": 20, "batch_size": 64, "learning_rate": 0.02, "weight_decay": 0.0, "cosine_decay": true, "max_gradient_norm": 1.0}, "estimator_schedule": {"max_epochs": 5, "patience": null, "batch_size": 128, "learning_rate": 0.003, "cosine_decay": true}, "sampling": {"schedule": "linear", "final_probability": 1.0, "steepness": 5.0, "rounds": 3}, "augmentation": {"paces": [0.6, 0.8, 1.0, 1.3, 1.7], "offset": 0.15, "noise": 0.015}, "transfer": {"share": 1.0, "pseudo_battery": {"degree": 3, "ridge_alpha": 0.1, "perturbation": 0.1, "curves": 8}, "steps": 10, "learning_rate": 0.05, "max_windows": 32}, "max_windows": 1000, "train_lives": 1.25, "horizon_lives": 1.5, "look_ahead": false}, "features": {"peak_width_v": 0.05, "drop_interval": [0.03, 0.4], "min_charge_share": 0.9, "regeneration_steps": 2, "wavelet": "sym4", "wavelet_level": null, "scaling": "min_max", "steps_per_life": 14, "input_steps": 8, "output_steps": 4, "min_cycles": 10}, "evaluation": {"cycles": [60, 100, 140], "first_cycle": null, "every_cycles": null, "subsets": {}, "cone_alpha": 0.2, "cone_lambda": 0.5, "smoothing_sigma_cycles": 10.0}, "trainer": {"precision": "32-true", "max_epochs": 1}, "sweep": {"name": "twin_lstm_demo", "sampler": "tpe", "space": {"model.network.hidden_units": [8, 16, 32], "model.network.layers": {"low": 1, "high": 3, "log": false}, "model.sampling.schedule": ["linear", "exponential", "inverse_sigmoid"], "model.augmentation.offset": {"low": 0.0, "high": 0.3, "log": false}, "model.schedule.learning_rate": {"low": 0.001, "high": 0.03, "log": true}}}}}');
CREATE TABLE trial_heartbeats (
	trial_heartbeat_id INTEGER NOT NULL, 
	trial_id INTEGER NOT NULL, 
	heartbeat DATETIME NOT NULL, 
	PRIMARY KEY (trial_heartbeat_id), 
	UNIQUE (trial_id), 
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
CREATE TABLE trial_intermediate_values (
	trial_intermediate_value_id INTEGER NOT NULL, 
	trial_id INTEGER NOT NULL, 
	step INTEGER NOT NULL, 
	intermediate_value FLOAT, 
	intermediate_value_type VARCHAR(7) NOT NULL, 
	PRIMARY KEY (trial_intermediate_value_id), 
	UNIQUE (trial_id, step), 
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
INSERT INTO "trial_intermediate_values" VALUES(1,1,1000001,3.2285384833812713623e-02,'FINITE');
CREATE TABLE trial_params (
	param_id INTEGER NOT NULL, 
	trial_id INTEGER, 
	param_name VARCHAR(512), 
	param_value FLOAT, 
	distribution_json TEXT, 
	PRIMARY KEY (param_id), 
	UNIQUE (trial_id, param_name), 
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
INSERT INTO "trial_params" VALUES(1,1,'model.network.hidden_units',1.0,'{"name": "CategoricalDistribution", "attributes": {"choices": [8, 16, 32]}}');
INSERT INTO "trial_params" VALUES(2,1,'model.network.layers',2.0,'{"name": "IntDistribution", "attributes": {"log": false, "step": 1, "low": 1, "high": 3}}');
INSERT INTO "trial_params" VALUES(3,1,'model.sampling.schedule',0.0,'{"name": "CategoricalDistribution", "attributes": {"choices": ["linear", "exponential", "inverse_sigmoid"]}}');
INSERT INTO "trial_params" VALUES(4,1,'model.augmentation.offset',0.15,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 0.3, "log": false}}');
INSERT INTO "trial_params" VALUES(5,1,'model.schedule.learning_rate',0.02,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.001, "high": 0.03, "log": true}}');
CREATE TABLE trial_system_attributes (
	trial_system_attribute_id INTEGER NOT NULL, 
	trial_id INTEGER, 
	"key" VARCHAR(512), 
	value_json TEXT, 
	PRIMARY KEY (trial_system_attribute_id), 
	UNIQUE (trial_id, "key"), 
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
INSERT INTO "trial_system_attributes" VALUES(1,1,'fixed_params','{"model.network.hidden_units": 16, "model.network.layers": 2, "model.sampling.schedule": "linear", "model.augmentation.offset": 0.15, "model.schedule.learning_rate": 0.02}');
CREATE TABLE trial_user_attributes (
	trial_user_attribute_id INTEGER NOT NULL, 
	trial_id INTEGER, 
	"key" VARCHAR(512), 
	value_json TEXT, 
	PRIMARY KEY (trial_user_attribute_id), 
	UNIQUE (trial_id, "key"), 
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
INSERT INTO "trial_user_attributes" VALUES(1,1,'attempts','1');
INSERT INTO "trial_user_attributes" VALUES(2,1,'stages','["lstm4to1", "lstm4to4"]');
INSERT INTO "trial_user_attributes" VALUES(3,1,'epochs','2');
INSERT INTO "trial_user_attributes" VALUES(4,1,'duration_s','2.09');
CREATE TABLE trial_values (
	trial_value_id INTEGER NOT NULL, 
	trial_id INTEGER NOT NULL, 
	objective INTEGER NOT NULL, 
	value FLOAT, 
	value_type VARCHAR(7) NOT NULL, 
	PRIMARY KEY (trial_value_id), 
	UNIQUE (trial_id, objective), 
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
INSERT INTO "trial_values" VALUES(1,1,0,1.4990027930771077536e+01,'FINITE');
CREATE TABLE trials (
	trial_id INTEGER NOT NULL, 
	number INTEGER, 
	study_id INTEGER, 
	state VARCHAR(8) NOT NULL, 
	datetime_start DATETIME, 
	datetime_complete DATETIME, 
	PRIMARY KEY (trial_id), 
	FOREIGN KEY(study_id) REFERENCES studies (study_id)
);
INSERT INTO "trials" VALUES(1,0,1,'COMPLETE','2026-12-21 08:04:51.816731','2026-12-21 08:04:54.354385');
CREATE TABLE version_info (
	version_info_id INTEGER NOT NULL, 
	schema_version INTEGER, 
	library_version VARCHAR(256), 
	PRIMARY KEY (version_info_id), 
	CHECK (version_info_id=1)
);
INSERT INTO "version_info" VALUES(1,12,'5.1.0');
CREATE UNIQUE INDEX ix_studies_study_name ON studies (study_name);
CREATE INDEX ix_trials_study_id ON trials (study_id);
COMMIT;
